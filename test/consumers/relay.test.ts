import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { framed, paths, stack, websocket } from "millrace";
import { expect, test, vi } from "vitest";
import { served } from "../support/server.js";

const upTo = (count) => Array.from({ length: count }, (_, n) => n);
const connect = (ws) => ws.join("room");

test("a relay runs once per node, and each framing once, however many members there are", async () => {
  const relay = vi.fn(({ text }, { group }) => `${group}:${text}`);
  const shout = vi.fn((text) => text.toUpperCase());
  const app = websocket({ connect, receive: (ws, text) => ws.send(text), relay: { note: relay } });
  const wrapped = stack(
    framed((text) => `[x${text}]`),
    framed(shout),
  )(app);
  const server = await served(paths({ "/plain": app, "/wrapped": wrapped }));
  const clients = await Promise.all(
    upTo(6).map((n) => server.connect(n % 2 ? "/wrapped" : "/plain")),
  );
  await server.layer.groupSend("room", { type: "note", text: "hi" });
  for (const [n, client] of clients.entries())
    expect(await client.next()).toBe(n % 2 ? "[xROOM:HI]" : "room:hi");
  expect([relay.mock.calls.length, shout.mock.calls.length]).toEqual([1, 1]);
  clients[1].send("direct");
  expect(await clients[1].next()).toBe("[xDIRECT]");
});

test("one sender's messages keep their order across relay, slow handlers and direct sends", async () => {
  const app = websocket({
    connect: (ws) => connect(ws).then(() => ws.send(ws.channel)),
    relay: { fast: ({ n }) => n },
    on: { slow: (ws, { n }) => sleep(n % 3).then(() => ws.send(n)) },
  });
  const server = await served(app);
  const client = await server.connect();
  const channel = await client.next();
  for (const n of upTo(300)) {
    const event = { type: n % 7 < 2 ? "slow" : "fast", n };
    await (n % 5 ? server.layer.groupSend("room", event) : server.layer.send(channel, event));
  }
  expect(await client.take(300)).toEqual(upTo(300));
});

test("a long receive does not hold back relayed progress", async () => {
  const app = websocket({
    connect,
    async receive(ws) {
      await ws.layer.groupSend("room", { type: "progress" });
      await once(ws.signal, "abort");
    },
    relay: { progress: () => "halfway" },
  });
  const client = await (await served(app)).connect();
  client.send("start");
  expect(await client.next()).toBe("halfway");
});

test("a burst of 1,000 from one handler reaches every member's handler, its sender's too", async () => {
  const app = websocket({
    connect,
    async receive(ws) {
      for (const n of upTo(1000)) await ws.layer.groupSend("room", { type: "note", n });
    },
    on: { note: (ws, { n }) => ws.send(n) },
  });
  const server = await served(app);
  const clients = [await server.connect(), await server.connect()];
  clients[0].send("go");
  for (const client of clients) expect(await client.take(1000)).toEqual(upTo(1000));
});

test("an inbox that overflows gives the gap hook, at the point of the loss", async () => {
  const app = websocket({
    connect,
    on: { hold: (ws) => ws.layer.receive("go"), note: (ws, { n }) => ws.send(n) },
    gap: (ws, reason) => ws.send({ reason }),
  });
  const server = await served(app, { inboxBytes: 2000 });
  const client = await server.connect();
  await server.layer.groupSend("room", { type: "hold" });
  for (const n of upTo(10))
    await server.layer.groupSend("room", { type: "note", n, pad: "x".repeat(1000) });
  await server.layer.send("go", { type: "go" });
  expect(await client.take(3)).toEqual([0, 1, { reason: "overflow" }]);
  expect((await server.dropped()).inbox_full).toBe(8);
});

test("a relay may withhold an event or share it with a handler, and one that throws is a gap", async () => {
  const app = websocket({
    connect,
    relay: {
      quiet: () => undefined,
      both: () => "relayed",
      broken: ({ missing }) => missing.field,
    },
    on: { both: (ws) => ws.send("handled") },
    gap: (ws, reason) => ws.send(reason),
  });
  const server = await served(app);
  const client = await server.connect();
  for (const type of ["quiet", "both", "broken"]) await server.layer.groupSend("room", { type });
  expect([await client.next(), await client.next(), await client.next()]).toEqual([
    "relayed",
    "handled",
    "error",
  ]);
  expect((await server.dropped()).handler_failed).toBe(1);
});

test("one member's handler cannot change the event that the next one sees", async () => {
  const app = websocket({
    connect,
    on: { note: (ws, { tags }) => ws.send([Reflect.set(tags, 0, "changed"), tags]) },
  });
  const server = await served(app);
  const clients = [await server.connect(), await server.connect()];
  await server.layer.groupSend("room", { type: "note", tags: ["sent"] });
  for (const client of clients) expect(await client.json()).toEqual([false, ["sent"]]);
});

test("another process can add a socket to a group, and a sender can leave itself out", async () => {
  const app = websocket({
    connect: (ws) => ws.send(ws.channel),
    receive: (ws, text) =>
      ws.layer.groupSend("room", { type: "note", text }, { except: ws.channel }),
    relay: { note: ({ text }) => text },
  });
  const [one, two] = [
    await served(app, { layer: "memory://pair" }),
    await served(app, { layer: "memory://pair" }),
  ];
  const [ann, bob] = [await one.connect(), await two.connect()];
  await two.layer.groupAdd("room", await ann.next());
  await one.layer.groupAdd("room", await bob.next());
  ann.send("from ann");
  expect(await bob.next()).toBe("from ann");
  bob.send("from bob");
  expect(await ann.next()).toBe("from bob");
});
