import assert from "node:assert/strict";
import { test } from "node:test";
import { WebSocketCommunicator } from "millrace/testing";
import app from "./app.js";

test("a message reaches everyone in its room", async (t) => {
  const ann = new WebSocketCommunicator(app, "/ws/chat/lobby");
  await ann.connect();
  const bob = new WebSocketCommunicator(app, "/ws/chat/lobby", { layer: ann.layer });
  await bob.connect();
  t.after(() => bob.close().finally(() => ann.close()));

  ann.send("hello");
  assert.deepEqual(await ann.receiveJson(), { message: "hello" });
  assert.deepEqual(await bob.receiveJson(), { message: "hello" });
});
