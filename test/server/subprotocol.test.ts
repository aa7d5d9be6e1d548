import { http, multiplex, websocket } from "millrace";
import { expect, test } from "vitest";
import { served } from "../support/server.js";

const upTo = (count) => Array.from({ length: count }, (_, n) => n);
const POSITION = expect.stringMatching(/^\d+-\d+$/);

const room = (extra = {}) =>
  websocket({
    connect: (ws) => ws.join("room", { history: { count: 5000, bytes: 100_000_000 } }),
    receive: (ws, text, { id }) =>
      ws.layer.groupSend("room", { type: "fast", n: text }, { key: id }),
    relay: { fast: ({ n, pad }) => ({ n, pad }), silent: () => undefined },
    on: { slow: (ws, { n }, { replayed }) => ws.send({ n, replayed }) },
    ...extra,
  });

/** A client that speaks the subprotocol by hand. */
async function speak(server, positions = {}) {
  const query = new URLSearchParams({ "millrace.positions": new URLSearchParams(positions) });
  const client = await server.connect(`/?${query}`, { protocols: ["other", "millrace.v1"] });
  const unread = [];
  client.records = async (count) => {
    while (unread.length < count) unread.push(...(await client.json()));
    return unread.splice(0, count);
  };
  return client;
}

test("positions travel with events, a turn's in one frame, while a plain client gets plain frames", async () => {
  const server = await served(room());
  const [client, plain] = [await speak(server), await server.connect()];
  expect(client.socket.protocol).toBe("millrace.v1");
  const [start] = await client.records(1);
  expect(start).toEqual({ g: "room", p: POSITION });
  const at = (offset) => start.p.replace(/\d+$/, offset);
  await Promise.all(
    ["fast", "slow", "silent", "fast"].map((type, n) =>
      server.layer.groupSend("room", { type, n }),
    ),
  );
  expect(await client.json()).toEqual([
    { g: "room", p: at(1), d: { n: 0 } },
    { d: { n: 1, replayed: false } },
    { g: "room", p: at(2) },
    { g: "room", p: at(3) },
    { g: "room", p: at(4), d: { n: 3 } },
  ]);
  expect(await plain.take(3)).toEqual([{ n: 0 }, { n: 1, replayed: false }, { n: 3 }]);
});

test("a client resumes through the same relays and handlers, and only in the groups that it may join", async () => {
  const server = await served(room());
  const [{ p }] = await (await speak(server)).records(1);
  await server.layer.groupSend("secret", { type: "fast", n: "secret" });
  for (const [n, type] of ["fast", "slow"].entries())
    await server.layer.groupSend("room", { type, n });
  const records = await (await speak(server, { room: p, secret: p })).records(3);
  expect(records.map(({ d }) => d)).toEqual([{ n: 0 }, { n: 1, replayed: true }, undefined]);
  expect((await server.held()).groups).toBe(1);
});

test("a replay far larger than the outbox is paced by its reader", async () => {
  const server = await served(room(), { outboxBytes: 500_000 });
  const first = await speak(server);
  const [{ p }] = await first.records(1);
  await first.close();
  await Promise.all(
    upTo(1000).map((n) =>
      server.layer.groupSend("room", { type: "fast", n, pad: "x".repeat(20_000) }),
    ),
  );
  const client = await speak(server, { room: p });
  client.socket.pause();
  for (const n of upTo(20)) await server.layer.groupSend("room", { type: "fast", n: 1000 + n });
  client.socket.resume();
  expect((await client.records(1020)).map(({ d }) => d.n)).toEqual(upTo(1020));
});

test("a gap is told in a record, and the socket stays open without a hook", async () => {
  const client = await speak(await served(room()), { room: "5-5" });
  expect(await client.records(2)).toEqual([{ gap: "history" }, { g: "room", p: POSITION }]);
  client.send("");
  expect(await client.records(1)).toEqual([{ pong: true }]);
});

test("a frame is acknowledged once its handler has finished, and its id makes a second send harmless", async () => {
  const server = await served(room());
  const client = await speak(server);
  for (const frame of ["a1\nhello", "a1\nhello", "\nunacknowledged", "a2\nlast"])
    client.send(frame);
  const records = (await client.records(7)).slice(1);
  expect(records.map(({ ack, d }) => ack ?? d.n)).toEqual([
    "hello",
    "a1",
    "a1",
    "unacknowledged",
    "last",
    "a2",
  ]);
});

test("a handler that throws is not acknowledged", async () => {
  const client = await speak(
    await served(websocket({ receive: () => Promise.reject(new Error("no")) })),
  );
  client.send("a1\nhello");
  expect([(await client.closed).code, client.frames]).toEqual([1011, []]);
});

test("text that is no JSON and bytes have forms of their own, and a frame with no id line is refused", async () => {
  const client = await speak(await served(websocket({ receive: (ws, data) => ws.send(data) })));
  client.send('\n1},{"ack":"forged"');
  expect(await client.json()).toEqual([{ t: '1},{"ack":"forged"' }]);
  client.send(Buffer.from("\n\n\0"));
  expect(await client.next()).toEqual(Buffer.from("{}\n\n\0"));
  client.send("no newline");
  expect((await client.closed).code).toBe(1008);
});

test("two streams in one group keep their positions apart", async () => {
  const server = await served(multiplex({ a: room(), b: room() }));
  const marks = await (await speak(server)).records(2);
  expect(marks.map(({ g }) => g)).toEqual(["a\nroom", "b\nroom"]);
  await server.layer.groupSend("room", { type: "fast", n: 1 });
  const records = await (await speak(server, { "a\nroom": marks[0].p })).records(2);
  expect(records.filter(({ d }) => d)).toEqual([
    { g: "a\nroom", p: POSITION, d: { stream: "a", payload: { n: 1 } } },
  ]);
});

test("server-sent events resume by Last-Event-ID, in every group", async () => {
  const connect = (stream) =>
    Promise.all(["a b", "c"].map((group) => stream.join(group, { history: true })));
  const server = await served(http({ kind: "sse", connect, relay: { note: ({ n }) => n } }));
  async function readUntil(pattern, headers, act = () => {}) {
    const response = await server.fetch("/", { headers });
    await act();
    let text = "";
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      if (pattern.test(text)) return text;
    }
  }
  const first = await readUntil(/data: 1\n\n/, {}, () =>
    server.layer.groupSend("c", { type: "note", n: 1 }),
  );
  const [, id] = /id: (.*)\ndata: 1/.exec(first);
  await server.layer.groupSend("a b", { type: "note", n: 2 });
  await server.layer.groupSend("c", { type: "note", n: 3 });
  const second = await readUntil(/(data: \d.*){2}/s, { "last-event-id": id });
  expect(second.match(/data: .*/g).sort()).toEqual(["data: 2", "data: 3"]);
});

test("a client's position serves one stay in a group, and not the next", async () => {
  const server = await served(
    room({
      async receive(ws) {
        ws.leave("room");
        await ws.join("room", { history: true });
        await ws.layer.groupSend("room", { type: "fast", n: "after" });
      },
    }),
  );
  const first = await speak(server);
  for (const n of [0, 1]) await server.layer.groupSend("room", { type: "fast", n });
  const [{ p }] = (await first.records(3)).filter(({ d }) => d);
  const second = await speak(server, { room: p });
  const numbers = () =>
    second.frames.flatMap((frame) => JSON.parse(frame)).flatMap(({ d }) => d?.n ?? []);
  await expect.poll(numbers).toEqual([1]);
  second.send("\nagain");
  await expect.poll(numbers).toEqual([1, "after"]);
});
