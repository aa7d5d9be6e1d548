import { http } from "millrace";
import { expect, test } from "vitest";
import { NOTHING_HELD, served } from "../support/server.js";

const connect = (stream) => stream.join("room", { limit: 1 });
const relay = { note: ({ text }) => text, broken: ({ missing }) => missing.field };

function reading(response) {
  const read = { text: "" };
  read.done = (async () => {
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream()))
      read.text += chunk;
  })().then(
    () => "ended",
    () => "cut",
  );
  return read;
}

test("server-sent events carry relays, handlers' sends and gaps, and text cannot forge a field", async () => {
  const left = [];
  const on = { ping: (stream) => stream.send({ a: 1 }, { event: "pong" }) };
  const server = await served(
    http({ kind: "sse", connect, relay, on, disconnect: () => left.push("left") }),
  );
  const leave = new AbortController();
  const response = await server.fetch("/", { signal: leave.signal });
  expect(response.headers.get("content-type")).toBe("text/event-stream");
  const read = reading(response);
  for (const event of [
    { type: "note", text: "a\n\nevent: x\rid: 1" },
    { type: "ping" },
    { type: "broken" },
  ]) {
    await server.layer.groupSend("room", event);
  }
  await expect
    .poll(() => read.text)
    .toBe(
      ':\n\ndata: a\ndata: \ndata: event: x\ndata: id: 1\n\nevent: pong\ndata: {"a":1}\n\nevent: gap\ndata: {"reason":"error"}\n\n',
    );
  expect((await server.fetch("/")).status).toBe(429);
  leave.abort();
  await expect.poll(() => left.length).toBe(2);
  expect(await server.held()).toEqual(NOTHING_HELD);
});

test("a quiet event stream gets keep-alives, and ends cleanly when its node drains", async () => {
  const server = await served(http({ kind: "sse", quietSeconds: 0.05 }));
  const read = reading(await server.fetch("/"));
  await expect.poll(() => read.text).toMatch(/^(:\n\n){3,}$/);
  await server.close();
  expect(await read.done).toBe("ended");
});

test("a poll is answered by the first event, or with 204 when none comes", async () => {
  const server = await served(
    http({ kind: "poll", connect, relay: { note: ({ text }) => ({ text }) } }),
  );
  const waiting = server.fetch("/");
  await expect.poll(async () => (await server.held()).memberships).toBe(1);
  await server.layer.groupSend("room", { type: "note", text: "hi" });
  const response = await waiting;
  expect([response.headers.get("content-type"), await response.json()]).toEqual([
    "application/json",
    { text: "hi" },
  ]);
  expect(await server.held()).toEqual(NOTHING_HELD);
  expect((await (await served(http({ kind: "poll", quietSeconds: 0.05 }))).fetch("/")).status).toBe(
    204,
  );
});

test("a refusal is a plain response, with nothing that was relayed meanwhile", async () => {
  async function refuse(stream, body) {
    await stream.join("room");
    await stream.layer.groupSend("room", { type: "note", text: "for members" });
    await stream.respond(`no, ${body}`, { status: 403 });
  }
  const server = await served(http({ kind: "sse", connect: refuse, relay }));
  const response = await server.fetch("/", { method: "POST", body: "stranger" });
  expect([response.status, await response.text()]).toEqual([403, "no, stranger"]);
});

test.each([
  ["finish", "ended"],
  ["broken", "cut"],
])("after %s, a plain stream is %s", async (type, outcome) => {
  const begin = (stream) => connect(stream).then(() => stream.send("a,"));
  const server = await served(
    http({ kind: "stream", connect: begin, relay, on: { finish: (stream) => stream.close() } }),
  );
  const read = reading(await server.fetch("/"));
  await server.layer.groupSend("room", { type: "note", text: "b" });
  await expect.poll(() => read.text).toBe("a,b");
  await server.layer.groupSend("room", { type });
  expect(await read.done).toBe(outcome);
});
