import { createLayer, websocket } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { useRedis } from "../support/redis.js";
import { served } from "../support/server.js";

const redis = useRedis();

test("another process sees a node's totals, with the time at which they were taken", async () => {
  const app = websocket({
    async receive(ws, frame) {
      if (frame === "leave") return ws.close(4321);
      await ws.send(frame);
      await ws.send(frame);
    },
  });
  const server = await served(app, { layer: redis.url, leaseSeconds: 4 });
  const observer = await createLayer(redis.url);
  onTestFinished(() => observer.close());
  const seen = async () =>
    (await observer.stats()).nodes.find(({ id }) => id === server.layer.node);
  const before = await seen();

  const client = await server.connect();
  for (const frame of ["a", "b", "leave"]) client.send(frame);
  await expect.poll(seen).toMatchObject({ messagesIn: 3, messagesOut: 4, refusals: 1, sockets: 0 });
  const after = await seen();
  expect(after.at).toBeGreaterThan(before.at);
  expect(after.memoryBytes).toBeGreaterThan(1e6);
  expect(after.roundTripSeconds).toBeGreaterThan(0);
});

test("a blocked event loop shows as lag", async () => {
  const layer = await createLayer();
  onTestFinished(() => layer.close());
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  await expect.poll(async () => (await layer.stats()).nodes[0].lagSeconds).toBeGreaterThan(0.25);
});
