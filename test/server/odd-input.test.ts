import { connect as tcp } from "node:net";
import { mount, paths, readCookies, sessions, websocket } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import gateway from "../../services/gateway/src/app.js";
import { engine, served } from "../support/server.js";
import { socketIoClient } from "../support/socket-io.js";

const apiKey = "a-key-for-these-tests";
const headers = { authorization: `Bearer ${apiKey}` };
const EVENT = '{"type":"chat.message","message":"posted"}';
const POISON = '"__proto__":{"polluted":true}';

async function start() {
  const server = await served(gateway.build({ apiKey }));
  const post = (path, body = EVENT) => server.fetch(path, { method: "POST", headers, body });
  return { ...server, post };
}

test.each([
  "café",
  "комната",
  "部屋 😀",
  "غرفة",
  "a b+c",
  "100%",
  "%41",
  "%2F",
  "a/b?c#d",
  "__proto__",
])("the room %j is one room for a page, a socket, a Socket.IO client and the API", async (room) => {
  const server = await start();
  const escaped = encodeURIComponent(room);
  expect((await server.fetch(`/chat/${escaped}/`)).status).toBe(200);
  const plain = await server.connect(`/ws/chat/${encodeURIComponent(room.normalize("NFD"))}/`);
  const stock = socketIoClient(server.url, `/ws/chat/${escaped}`);
  await stock.connected;
  const listing = await server.fetch(`/api/groups/chat_${escaped}`, { headers });
  expect(await listing.json()).toMatchObject({ count: 2 });
  expect((await server.post(`/api/groups/chat_${escaped}`)).status).toBe(202);
  await server.layer.groupSend(`chat_${room}`, { type: "chat.message", message: "direct" });
  const both = [{ message: "posted" }, { message: "direct" }];
  expect(await plain.take(2)).toMatchObject(both);
  await expect.poll(() => stock.all("message")).toMatchObject(both);
});

test("a name in raw UTF-8, which HTTP forbids, reaches its room on uws and is a 400 on node", async () => {
  const server = await start();
  const client = await server.connect("/ws/chat/caf%C3%A9");
  const socket = tcp(server.port, "127.0.0.1");
  socket.write(
    `POST /api/groups/chat_café HTTP/1.1\r\nHost: x\r\nAuthorization: ${headers.authorization}\r\nConnection: close\r\nContent-Length: ${EVENT.length}\r\n\r\n${EVENT}`,
  );
  const answer = String(await socket.toArray());
  expect(answer).toMatch(engine === "uws" ? /^HTTP\/1.1 202/ : /^HTTP\/1.1 400/);
  if (engine === "uws") expect(await client.json()).toMatchObject({ message: "posted" });
});

test.each(["%", "%zz", "%E9", "%E0%A4%A", "%C0%AF", "%ED%A0%80"])(
  "the malformed escape %s is a 400 for a page, a socket and the API",
  async (escaped) => {
    const server = await start();
    await expect(server.connect(`/ws/chat/${escaped}/`)).rejects.toMatchObject({ status: 400 });
    expect((await server.fetch(`/chat/${escaped}/`)).status).toBe(400);
    for (const kind of ["groups", "channels"])
      expect((await server.post(`/api/${kind}/a${escaped}`)).status).toBe(400);
  },
);

test("a wrong method or a plain request gets an HTTP error on every route of the gateway", async () => {
  const server = await start();
  const sockets = ["/ws/chat/a/", "/ws/dashboard/", "/ws/groups", "/socket.io/"];
  const others = ["/", "/chat/a/", "/dashboard/", "/api/groups/a", "/api/channels/a"];
  for (const path of [...sockets, ...others])
    for (const method of ["PUT", "DELETE", ...(sockets.includes(path) ? ["GET", "POST"] : [])])
      expect([400, 404, 405], `${method} ${path}`).toContain(
        (await server.fetch(path, { method, headers })).status,
      );
  expect((await server.post("/api/groups/a")).status).toBe(202);
});

test("the gateway refuses a __proto__ key in an event, and ignores one in a frame or a query", async () => {
  const server = await start();
  const client = await server.connect("/ws/chat/a?__proto__[polluted]=1&__proto__=1");
  for (const body of [`{"type":"t",${POISON}}`, `{"type":"t","data":[{${POISON}}]}`]) {
    const response = await server.post("/api/groups/chat_a", body);
    expect([response.status, await response.text()]).toEqual([
      400,
      expect.stringContaining("reserved key"),
    ]);
  }
  expect((await server.fetch("/api/groups/a?__proto__=1", { headers })).status).toBe(200);
  client.send('{"__proto__":{"message":"inherited"}}');
  expect(await client.json()).toHaveProperty("error");
  client.send(`{"message":"hi",${POISON}}`);
  expect(await client.next()).toBe('{"message":"hi","user":"Anonymous"}');
  expect({}.polluted).toBeUndefined();
});

test("__proto__ is plain text in a frame, a parameter and a cookie, and a session refuses it", async () => {
  const consumer = websocket({
    schema: z.unknown(),
    connect: (ws) => ws.scope.session.set("kept", 1),
    async receive(ws, value) {
      const { session } = ws.scope;
      const refusal = await session.set("__proto__", { polluted: true }).catch(({ name }) => name);
      await ws.send(value);
      await ws.send([
        ws.params.name,
        ws.query.get("__proto__"),
        Object.entries(readCookies(ws.scope)),
      ]);
      await ws.send([refusal, session.data, session.get("__proto__"), session.data.polluted]);
    },
  });
  const server = await served(sessions()(paths({ "/:name": consumer })));
  const client = await server.connect("/__proto__?__proto__=q", {
    headers: { cookie: "__proto__=c; millrace_session=__proto__" },
  });
  client.send(`{${POISON}}`);
  expect(await client.next()).toBe(`{${POISON}}`);
  expect(await client.take(2)).toEqual([
    [
      "__proto__",
      "q",
      [
        ["__proto__", "c"],
        ["millrace_session", "__proto__"],
      ],
    ],
    ["InvalidEvent", { kept: 1 }, null, null],
  ]);
  expect({}.polluted).toBeUndefined();
});

test.each(["\r\n", "\n", "\r"])("a %j in a header's value adds no header", async (lineBreak) => {
  const value = `a${lineBreak}set-cookie: b`;
  const apps = [
    mount(() => new Response("", { headers: { note: value } })),
    async (scope, _, send) => {
      if (scope.type !== "http") return;
      await send({ type: "http.response.start", status: 200, headers: [["note", value]] });
      await send({ type: "http.response.body" });
    },
  ];
  for (const app of apps) {
    const response = await (await served(app)).fetch("/");
    expect([response.status, response.headers.get("set-cookie")]).toEqual([500, null]);
  }
  const denying = websocket({ connect: (ws) => ws.deny({ headers: [["note", value]] }) });
  const client = await (await served(denying)).connect();
  expect([(await client.closed).code, client.headers["set-cookie"]]).toEqual([1011, undefined]);
});

test.each([
  ["😀".repeat(1000), "😀".repeat(30)],
  [`a${"語".repeat(1000)}`, `a${"語".repeat(40)}`],
  ["\ud83d".repeat(1000), "\ufffd".repeat(41)],
])("a long close reason is cut between characters (%#)", async (given, reason) => {
  const client = await (
    await served(websocket({ connect: (ws) => ws.close(4100, given) }))
  ).connect();
  expect(await client.closed).toEqual({ code: 4100, reason });
});

test("headers outside ASCII keep their bytes, both ways", async () => {
  const app = mount(({ headers }) => new Response("", { headers: { back: headers.get("there") } }));
  const there = Buffer.from("a café b").toString("latin1");
  const response = await (await served(app)).fetch("/", { headers: { there } });
  expect(response.headers.get("back")).toBe(there);
});

test("a client that pings and never reads is cut", async () => {
  const closures = [];
  const server = await served(websocket({ disconnect: (_, { code }) => closures.push(code) }));
  const { socket } = await server.connect();
  socket.pause();
  const payload = Buffer.alloc(125);
  // At most 50 MB, which is several times what the kernel holds for both ends.
  for (let round = 0; round < 400 && closures.length === 0; round++) {
    for (let n = 0; n < 999; n++) socket.ping(payload);
    await new Promise((resolve) => socket.ping(payload, undefined, resolve));
    await new Promise(setImmediate);
  }
  await expect.poll(() => closures).toEqual([1006]);
  socket.terminate();
});
