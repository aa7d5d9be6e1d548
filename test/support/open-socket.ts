import { WebSocketCommunicator } from "millrace/testing";
import { onTestFinished } from "vitest";
import { recordingLogger } from "./log.js";

/** A connected communicator that is closed when the test ends. */
export async function openSocket(app, path = "/", options = {}) {
  const client = new WebSocketCommunicator(app, path, { logger: recordingLogger(), ...options });
  onTestFinished(() => client.close());
  await client.connect();
  return client;
}

export async function take(client, count) {
  const values = [];
  while (values.length < count) values.push(await client.receiveJson());
  return values;
}
