import { once } from "node:events";
import { createLayer, paths, protocols, websocket } from "millrace";
import { TimedOut, WebSocketCommunicator } from "millrace/testing";
import { expect, test } from "vitest";
import { recordingLogger } from "../support/log.js";

const quiet = { logLevel: "silent" };
const boom = new Error("boom");
const explode = () => {
  throw boom;
};
const echo = websocket({ receive: (ws, data) => ws.send(data) });
const chat = websocket({
  connect: (ws) => ws.join("room", { limit: 2 }),
  receive: (ws, text) =>
    text === "boom" ? explode() : ws.layer.groupSend("room", { type: "note", text }),
  relay: { note: ({ text }) => text, broken: explode },
});

test("text, bytes and JSON go both ways, and the wrong kind is an error", async () => {
  await using ws = new WebSocketCommunicator(echo);
  expect(() => ws.send("early")).toThrow("before connect()");
  await ws.connect();
  for (const value of ["\ufeffé", Uint8Array.of(1), { n: 1 }, "a", Uint8Array.of(2), "{"])
    ws.send(value);
  expect(await ws.receiveText()).toBe("\ufeffé");
  expect(await ws.receiveBytes()).toEqual(Uint8Array.of(1));
  expect(await ws.receiveJson()).toEqual({ n: 1 });
  await expect(ws.receiveBytes()).rejects.toThrow('a binary frame, but got "a"');
  await expect(ws.receiveText()).rejects.toThrow("Expected a text frame");
  await expect(ws.receiveJson()).rejects.toThrow('JSON, but got "{"');
});

test("connect gives the subprotocol, and the app sees the path, query, headers and address", async () => {
  const app = websocket({
    async connect(ws) {
      const { headers, client, scheme, subprotocols } = ws.scope;
      await ws.accept({ subprotocol: subprotocols[1] });
      await ws.send([ws.params.room, ws.query.get("q"), headers.get("x-a"), client, scheme]);
    },
  });
  await using ws = new WebSocketCommunicator(paths({ "/:room": app }), "wss://localhost/é?q=1", {
    subprotocols: ["a", "b"],
    headers: { "X-A": "yes" },
    client: "127.0.0.9",
  });
  expect(await ws.connect()).toMatchObject({ accepted: true, subprotocol: "b" });
  expect(await ws.receiveJson()).toEqual(["é", "1", "yes", "127.0.0.9", "wss"]);
});

test("connect gives a denial's status and body", async () => {
  const app = paths({ "/": websocket({ connect: (ws) => ws.deny({ status: 401, body: "no" }) }) });
  await using denied = new WebSocketCommunicator(app);
  expect(await denied.connect()).toMatchObject({ accepted: false, status: 401, body: "no" });
  await expect(denied.receive()).rejects.toThrow("the handshake was denied with 401");
  await using lost = new WebSocketCommunicator(app, "/nowhere");
  expect(await lost.connect()).toMatchObject({ accepted: false, status: 404 });
});

test("communicators share groups and limits on one layer, and are apart by default", async () => {
  await using ann = new WebSocketCommunicator(chat);
  await ann.connect();
  await using bob = new WebSocketCommunicator(chat, "/", { layer: ann.layer });
  await using third = new WebSocketCommunicator(chat, "/", { layer: ann.layer });
  await using apart = new WebSocketCommunicator(chat);
  for (const ws of [bob, third, apart]) await ws.connect();
  expect(await third.closed()).toEqual({ code: 4000, reason: "at capacity" });
  ann.send("hi");
  expect(await bob.receive()).toBe("hi");
  await apart.receiveNothing();
  await expect(ann.receiveNothing()).rejects.toThrow("Expected nothing from /, but got 'hi'");
});

test("a timeout says what it waited for, and loses no later frame", async () => {
  await using ws = new WebSocketCommunicator(echo, "/echo");
  await ws.connect();
  await expect(ws.receive(10)).rejects.toEqual(new TimedOut("Waited 10 ms for a frame from /echo"));
  await expect(ws.closed(10)).rejects.toThrow("for /echo to close");
  await expect(ws.wait(10)).rejects.toThrow("for the app at /echo to end");
  ws.send("late");
  expect(await ws.receive()).toBe("late");
  await using mute = new WebSocketCommunicator(
    websocket({ connect: (socket) => once(socket.signal, "abort") }),
  );
  await expect(mute.connect(10)).rejects.toThrow("for the app to accept or deny /");
});

test.each(["wait", "receive", "receiveNothing", "close"])(
  "%s throws the app's error, once, and only on the communicator that met it",
  async (method) => {
    await using other = new WebSocketCommunicator(chat, "/", quiet);
    await other.connect();
    await using ws = new WebSocketCommunicator(chat, "/", { layer: other.layer });
    await ws.connect();
    ws.send("boom");
    await expect(ws[method]()).rejects.toBe(boom);
  },
);

test("errors of relays, disconnect hooks and shutdown hooks reach the test too", async () => {
  const layer = await createLayer("memory://", { logger: recordingLogger() });
  const relayed = new WebSocketCommunicator(chat, "/", { layer });
  await relayed.connect();
  await layer.groupSend("room", { type: "broken" });
  await expect(relayed.close()).rejects.toBe(boom);
  expect(layer.ready).toBe(true);
  await layer.close();

  const leaving = new WebSocketCommunicator(websocket({ disconnect: explode }), "/", quiet);
  await leaving.connect();
  await expect(leaving.close()).rejects.toBe(boom);

  async function lifespan(_, receive, send) {
    await receive();
    await send({ type: "lifespan.startup.complete" });
    await receive();
    await send({ type: "lifespan.shutdown.failed", message: "stuck" });
  }
  const stopping = new WebSocketCommunicator(protocols({ lifespan, websocket: echo }), "/", quiet);
  await stopping.connect();
  await expect(stopping.close()).rejects.toThrow("failed to shut down: stuck");
  expect(stopping.layer.ready).toBe(false);
});

test("a test that does not read holds the app back, as a slow client does", async () => {
  let sent = 0;
  const app = websocket({
    async receive(ws) {
      for (; sent < 100; sent++) await ws.send(new Uint8Array(100_000));
    },
  });
  await using ws = new WebSocketCommunicator(app);
  await ws.connect();
  ws.send("go");
  await expect(ws.closed(100)).rejects.toThrow(TimedOut);
  expect(sent).toBeLessThan(20);
  for (let n = 0; n < 100; n++) await ws.receiveBytes();
  await expect.poll(() => sent).toBe(100);
});

test("what the app sent before it threw is received before its error", async () => {
  const app = websocket({ receive: (ws) => ws.send("last words").then(explode) });
  await using ws = new WebSocketCommunicator(app, "/", quiet);
  await ws.connect();
  ws.send("go");
  expect(await ws.receive()).toBe("last words");
  await expect(ws.receive()).rejects.toBe(boom);
});
