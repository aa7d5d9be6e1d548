import { once } from "node:events";
import { connect as tcp } from "node:net";
import { mount, multiplex, protocols, readJson, websocket } from "millrace";
import { socketIo } from "millrace/socket.io";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { NOTHING_HELD, served } from "../support/server.js";
import { socketIoClient } from "../support/socket-io.js";

const MIB = 1024 * 1024;
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
const TOO_DEEP = expect.stringContaining("nested more than 64 deep");

const echo = websocket({
  schema: z.json(),
  receive: (ws, value) => ws.send({ value }),
  events: { echo: (_, value) => value },
});
const app = protocols({
  websocket: echo,
  http: mount(async (request) => Response.json(await readJson(request))),
});

test("a frame may nest 64 deep, and a deeper one gets an error before its schema sees it", async () => {
  const client = await (await served(app)).connect();
  for (const depth of [65, MIB / 2, 64]) client.send(nested(depth));
  expect(await client.take(3)).toEqual([
    { error: TOO_DEEP },
    { error: TOO_DEEP },
    { value: JSON.parse(nested(64)) },
  ]);
});

test("a stream's payload has the same depth limit", async () => {
  const client = await (await served(multiplex({ a: echo }))).connect();
  for (const depth of [65, 100_000, 64]) client.send(`{"stream":"a","payload":${nested(depth)}}`);
  expect(await client.take(3)).toEqual([
    { error: TOO_DEEP },
    { error: TOO_DEEP },
    { stream: "a", payload: { value: JSON.parse(nested(64)) } },
  ]);
});

test.each([
  ["echo", 65],
  ["message", 100_000],
])("a Socket.IO %s that is %i deep closes its client with 1008", async (name, depth) => {
  const client = socketIoClient((await served(socketIo()(app))).url);
  const deepest = JSON.parse(nested(64));
  expect(await client.socket.emitWithAck("echo", deepest)).toEqual(deepest);
  client.socket.io.engine.write(`2["${name}",${nested(depth)}]`);
  await expect.poll(() => client.all("millrace:close")).toEqual([{ code: 1008, reason: TOO_DEEP }]);
  expect(client.all("message")).toEqual([]);
});

test("a body may nest 64 deep, and a deeper one is refused before it is parsed", async () => {
  const server = await served(app);
  const post = (body) => server.fetch("/", { method: "POST", body });
  expect(await (await post(nested(64))).text()).toBe(nested(64));
  // The parser would have called the second one malformed.
  for (const body of [nested(65), "[".repeat(3 * MIB)]) {
    const response = await post(body);
    expect([response.status, await response.json()]).toEqual([400, { error: TOO_DEEP }]);
  }
});

test("a join past the limit of groups closes with 4000, and holds nothing", async () => {
  let joined = 0;
  const greedy = websocket({
    async connect(ws) {
      for (; joined < 2000; joined++) await ws.join(`room${joined}`);
    },
  });
  const server = await served(greedy);
  expect([(await (await server.connect()).closed).code, joined]).toEqual([4000, 1000]);
  await expect.poll(server.held).toEqual(NOTHING_HELD);
});

const HANDSHAKE = `GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${"A".repeat(22)}==\r\n\r\n`;
const POST = "POST / HTTP/1.1\r\nHost: x\r\n";
const filler = Buffer.alloc(0xffff, "x");
const joinedUp = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const fragment = (opcode) => joinedUp([opcode, 0xfe, 0xff, 0xff, 0, 0, 0, 0], filler);

test.each([
  ["a request line", false, "GET /", filler],
  ["a header", false, `${POST}Cookie: `, filler],
  ["a list of headers", false, POST, "A: b\r\n".repeat(10_000)],
  ["a frame of 1 GiB", true, joinedUp([0x82, 0xff, 0, 0, 0, 0, 0x40, 0, 0, 0, 0, 0, 0, 0]), filler],
  ["a message in fragments", true, fragment(2), fragment(0)],
  ["a body of 1 GiB", false, `${POST}Content-Length: ${1024 * MIB}\r\n\r\n`, filler],
  [
    "a chunked body",
    false,
    `${POST}Transfer-Encoding: chunked\r\n\r\n`,
    joinedUp("ffff\r\n", filler, "\r\n"),
  ],
])("%s that never ends is refused early, and is not kept", async (_, upgrades, start, more) => {
  const server = await served(app);
  const bystander = await server.connect();
  const socket = tcp({ port: server.port, host: "127.0.0.1", allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  if (upgrades)
    await once(
      socket.on("connect", () => socket.write(HANDSHAKE)),
      "data",
    );
  let sent = 0;
  let refusedAt = Number.POSITIVE_INFINITY;
  for (const name of ["data", "end", "error"])
    socket.on(name, () => {
      refusedAt = Math.min(refusedAt, sent);
    });
  const before = process.memoryUsage.rss();
  socket.write(start);
  // It sends on past the refusal, for as long as the node lets it.
  for (; sent < 256 * MIB && !socket.destroyed; sent += more.length)
    await new Promise((done) => socket.write(more, () => setImmediate(done)));
  expect(refusedAt).toBeLessThan(32 * MIB);
  expect(process.memoryUsage.rss() - before).toBeLessThan(128 * MIB);
  bystander.send("1");
  expect(await bystander.json()).toEqual({ value: 1 });
});
