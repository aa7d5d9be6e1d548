import assert from "node:assert/strict";
import { test } from "node:test";
import { mount, websocket, worker } from "millrace";
import {
  HttpCommunicator,
  liveServer,
  TestClient,
  WebSocketCommunicator,
  WorkerCommunicator,
} from "millrace/testing";

const never = () => new Promise(() => {});
const page = mount(() => new Response("page"));

test("a socket, a client and a worker, none of them closed", async () => {
  const ws = new WebSocketCommunicator(websocket({ receive: (ws, text) => ws.send(text) }));
  await ws.connect();
  ws.send("hi");
  assert.equal(await ws.receive(), "hi");
  assert.equal(await (await new TestClient(page).get("/")).text(), "page");
  const app = worker({ on: { go: (job, event) => job.layer.groupSend("room", event) } });
  const jobs = new WorkerCommunicator(app, "jobs", { groups: ["room"] });
  await jobs.send({ type: "go" });
  assert.deepEqual(await jobs.receive(), { type: "go" });
});

test("a handshake and a request that are left unanswered", async () => {
  const patient = { handshakeSeconds: 600, requestSeconds: 600, timeoutMs: 20 };
  const ws = new WebSocketCommunicator(websocket({ connect: never }), "/", patient);
  await assert.rejects(ws.connect(), { name: "TimedOut" });
  await assert.rejects(new HttpCommunicator(mount(never), "/", patient).connect(), {
    name: "TimedOut",
  });
});

test("a live server", async (t) => {
  const server = await liveServer(page);
  t.after(server.close);
  assert.equal(await (await fetch(server.url)).text(), "page");
});
