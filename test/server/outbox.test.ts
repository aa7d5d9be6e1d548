import { websocket } from "millrace";
import { expect, test } from "vitest";
import { NOTHING_HELD, served } from "../support/server.js";

const pad = "x".repeat(50_000);
const upTo = (count) => Array.from({ length: count }, (_, n) => n);
const numbersIn = (frames) => frames.map((frame) => JSON.parse(frame).n);
const room = websocket({
  connect: (ws) => ws.join("room"),
  relay: { note: ({ n }) => ({ n, pad }) },
});

test("a stalled reader sees an unbroken prefix and then 4008, and the others miss nothing", async () => {
  const server = await served(room, { outboxBytes: 1_000_000 });
  const [stalled, quick] = [await server.connect(), await server.connect()];
  stalled.socket.pause();
  for (const n of upTo(400)) {
    await server.layer.groupSend("room", { type: "note", n });
    expect((await quick.json()).n).toBe(n);
  }
  stalled.socket.resume();
  expect(await stalled.closed).toEqual({ code: 4008, reason: "too slow to read" });
  expect(numbersIn(stalled.frames)).toEqual(upTo(stalled.frames.length));
  expect((await server.dropped()).slow_reader).toBeGreaterThan(0);
  expect((await server.held()).memberships).toBe(1);
});

test("a reader that stalls within the bound catches up", async () => {
  const server = await served(room, { outboxBytes: 30_000_000 });
  const client = await server.connect();
  client.socket.pause();
  await Promise.all(upTo(400).map((n) => server.layer.groupSend("room", { type: "note", n })));
  client.socket.resume();
  expect((await client.take(400)).map(({ n }) => n)).toEqual(upTo(400));
});

test("awaiting send paces a stream far larger than the outbox, and a close waits behind it", async () => {
  const app = websocket({
    async connect(ws) {
      for (const n of upTo(600)) await ws.send({ n, pad });
      await ws.close(4100);
    },
  });
  const client = await (await served(app, { outboxBytes: 500_000 })).connect();
  expect((await client.closed).code).toBe(4100);
  expect(numbersIn(client.frames)).toEqual(upTo(600));
});

test("a send to a client that reads nothing has a deadline", async () => {
  const closures = [];
  const app = websocket({
    connect: (ws) => ws.join("room"),
    async receive(ws) {
      while (!ws.signal.aborted) await ws.send(pad);
    },
    disconnect: (_, { code }) => closures.push(code),
  });
  const server = await served(app, { stallSeconds: 0.3 });
  const client = await server.connect();
  client.socket.pause();
  client.send("go");
  await expect.poll(() => closures).toEqual([4008]);
  expect(await server.held()).toEqual(NOTHING_HELD);
  client.socket.terminate();
});

test("bytes may be reused as soon as send has been called", async () => {
  const app = websocket({
    connect(ws) {
      const bytes = new Uint8Array([1]);
      ws.send(bytes);
      ws.send(bytes.fill(2));
    },
  });
  const client = await (await served(app)).connect();
  expect([await client.next(), await client.next()]).toEqual([Buffer.of(1), Buffer.of(2)]);
});
