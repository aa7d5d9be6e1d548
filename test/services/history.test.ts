import { expect, test } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import { proxied, upTo, watch } from "../client/watch.js";
import { SECRET, sign } from "../support/identity.js";
import { served } from "../support/server.js";

const apiKey = "a-key-for-these-tests";
const authorization = `Bearer ${apiKey}`;

const start = (settings = {}) =>
  served(gateway.build({ apiKey, jwtSecret: SECRET, anonymous: true, ...settings }));

async function post(server, group, message, headers = {}) {
  const body = JSON.stringify({ type: "chat.message", message });
  const init = { method: "POST", body, headers: { authorization, ...headers } };
  return (await server.fetch(`/api/groups/${group}`, init)).status;
}

const list = (server, query = "") =>
  server.fetch(`/api/groups/chat_a${query}`, { headers: { authorization } });

test.each([
  [{}, [0, 1, 2], []],
  [{ history: 2 }, [1, 2], ["history"]],
  [{ history: 0 }, [], ["reconnect"]],
])("with %j, /ws/groups resumes with %j and the gaps %j", async (settings, kept, gaps) => {
  const server = await start(settings);
  const proxy = await proxied(server);
  const token = await sign({ groups: ["news"] });
  const { seen, reaches } = watch(`${proxy.url}/ws/groups`, { token });
  await reaches("open");
  proxy.mode = "refuse";
  proxy.reset();
  for (const n of upTo(3)) await post(server, "news", n);
  await reaches("retrying");
  proxy.mode = "pass";
  await reaches("open");
  await post(server, "news", "live");
  await expect
    .poll(() => seen.message.map(({ event }) => event.message))
    .toEqual([...kept, "live"]);
  expect([seen.gap, (await server.layer.presence("news")).count]).toEqual([gaps, 1]);
});

test("a frame sent again is posted once, and its id suppresses nobody else's", async () => {
  const server = await start();
  const plain = await server.connect("/ws/chat/a");
  const frames = [
    ["ann", "hi"],
    ["ann", "hi"],
    ["bob", "hi"],
    ["", "hi"],
    ["", "other"],
  ];
  for (const [sub, message] of frames) {
    const query = sub && `?token=${await sign({ sub })}`;
    const client = await server.connect(`/ws/chat/a${query}`, { protocols: ["millrace.v1"] });
    client.send(`same\n${JSON.stringify({ message })}`);
    await expect.poll(() => client.frames.join()).toContain('"ack":"same"');
  }
  // The plain client has also heard nothing of those who joined.
  expect(await plain.take(4)).toEqual([
    { message: "hi", user: "ann" },
    { message: "hi", user: "bob" },
    { message: "hi", user: "Anonymous" },
    { message: "other", user: "Anonymous" },
  ]);
});

test("a post repeated under its Idempotency-Key is sent once, and a bad key is 400", async () => {
  const server = await start();
  const plain = await server.connect("/ws/chat/a");
  const keyed = (key) => post(server, "chat_a", key, { "idempotency-key": key });
  for (const key of ["one", "one", "two"]) expect(await keyed(key)).toBe(202);
  for (const key of ["", "k".repeat(129)]) expect(await keyed(key)).toBe(400);
  expect(await plain.take(2)).toMatchObject([{ message: "one" }, { message: "two" }]);
});

test("the API lists who is present a page at a time, to the holder of the key", async () => {
  const server = await start();
  for (const sub of ["a", "a", "b", "c"])
    await server.connect(`/ws/chat/a?token=${await sign({ sub })}`);
  const member = (id) => ({ id, meta: { name: id } });
  expect(await (await list(server, "?limit=2")).json()).toEqual({
    count: 3,
    members: ["a", "b"].map(member),
    next: "b",
  });
  expect(await (await list(server, "?after=b")).json()).toEqual({
    count: 3,
    members: [member("c")],
  });
  for (const query of ["?limit=1001", "?limit=-1", "?limit=", "?after=%00"])
    expect((await list(server, query)).status).toBe(400);
  expect((await server.fetch("/api/groups/chat_a")).status).toBe(401);
});

test("a user whose name is too large for presence still gets in", async () => {
  const server = await start();
  await server.connect(`/ws/chat/a?token=${await sign({ name: "n".repeat(4200) })}`);
  expect((await (await list(server)).json()).members).toEqual([
    { id: "ann", meta: { name: "n".repeat(200) } },
  ]);
});
