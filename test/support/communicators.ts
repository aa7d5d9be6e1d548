import { WebSocketCommunicator } from "millrace/testing";
import { expect, onTestFinished } from "vitest";

const PATIENT = { logLevel: "silent", timeoutMs: 15_000 };

/** A communicator whose handshake has been accepted. Errors reach the test, so none is logged. */
export async function connected(app, path = "/", options = {}) {
  const ws = new WebSocketCommunicator(app, path, { ...PATIENT, ...options });
  expect(await ws.connect()).toMatchObject({ accepted: true });
  return ws;
}

/** One communicator for each path, connected in turn on one layer until the test ends. */
export async function together(app, paths) {
  const clients = [];
  for (const path of paths) {
    const client = await connected(app, path, { layer: clients[0]?.layer });
    onTestFinished(() => client.close());
    clients.push(client);
  }
  return clients;
}

export async function take(ws, count) {
  const values = [];
  while (values.length < count) values.push(await ws.receiveJson());
  return values;
}

/** A communicator, whatever the answer to its handshake, and closed when the test ends. */
export async function openSocket(app, path = "/", options = {}) {
  const ws = new WebSocketCommunicator(app, path, { ...PATIENT, ...options });
  onTestFinished(() => ws.close());
  await ws.connect();
  return ws;
}
