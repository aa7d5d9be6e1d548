import { setTimeout as sleep } from "node:timers/promises";
import { StartupFailed, serve, websocket } from "millrace";
import { expect, test } from "vitest";
import { recordingLogger } from "../support/log.js";
import { engine, served } from "../support/server.js";

const quiet = { port: 0, engine, logger: recordingLogger() };

test("a second server on a busy port says so", async () => {
  const { port } = await served(websocket({}));
  await expect(serve(websocket({}), { ...quiet, port })).rejects.toThrow(
    `Cannot listen on 127.0.0.1:${port}: the port is in use`,
  );
});

test("a bad option is named before anything starts", async () => {
  await expect(serve(websocket({}), { ...quiet, idleSeconds: 3 })).rejects.toThrow(
    "idleSeconds must be a whole number from 8 to 960",
  );
  await expect(serve(websocket({}), { ...quiet, layer: "mysql://x" })).rejects.toThrow(
    "A layer must be a URL",
  );
});

test("lifespan runs around the serving, and shares its state", async () => {
  const steps = [];
  const greeter = websocket({
    connect: (ws) => ws.send(ws.scope.state.greeting),
    disconnect: () => steps.push("left"),
  });
  const server = await served(async (scope, receive, send) => {
    if (scope.type !== "lifespan") return greeter(scope, receive, send);
    steps.push((await receive()).type);
    scope.state.greeting = "hello";
    await send({ type: "lifespan.startup.complete" });
    steps.push((await receive()).type);
    await send({ type: "lifespan.shutdown.complete" });
  });
  expect(await (await server.connect()).next()).toBe("hello");
  await server.close();
  expect(steps).toEqual(["lifespan.startup", "left", "lifespan.shutdown"]);
});

test("a start-up that fails, throws or hangs stops the server", async () => {
  const failing = async (_, receive, send) => {
    await receive();
    await send({ type: "lifespan.startup.failed", message: "no database" });
  };
  await expect(serve(failing, quiet)).rejects.toThrow("The app failed to start: no database");
  const throwing = (_, receive) => receive().then(() => Promise.reject(new Error("no cache")));
  await expect(serve(throwing, quiet)).rejects.toThrow("no cache");
  await expect(
    serve(() => new Promise(() => {}), { ...quiet, lifespanSeconds: 0.1 }),
  ).rejects.toThrow(StartupFailed);
});

test("a draining node is unready but accepts for a moment, then closes sockets with 1012 a few at a time", async () => {
  const server = await served(websocket({}), { drainDelaySeconds: 1, drainSeconds: 10 });
  const clients = await Promise.all(Array.from({ length: 40 }, () => server.connect()));
  expect((await server.fetch("/readyz/")).status).toBe(200);
  const closing = server.close();
  expect([(await server.fetch("/readyz")).status, (await server.fetch("/healthz")).status]).toEqual(
    [503, 200],
  );
  clients.push(await server.connect());
  await Promise.race(clients.map((client) => client.closed));
  expect(clients.filter((client) => client.closure).length).toBeLessThan(41);
  await expect(server.connect()).rejects.toThrow();
  await closing;
  for (const client of clients)
    expect(await client.closed).toEqual({ code: 1012, reason: "node is draining" });
});

test("a drain lets a request in progress finish", async () => {
  const app = async (scope, _, send) => {
    if (scope.type !== "http") return;
    await scope.layer.send("started", { type: "t" });
    await scope.layer.receive("go");
    await send({ type: "http.response.start", status: 200 });
    await send({ type: "http.response.body", body: "done" });
  };
  const server = await served(app, { drainSeconds: 10 });
  const response = server.fetch("/");
  await server.layer.receive("started");
  const closing = server.close();
  await expect.poll(() => server.connect().catch((error) => error.code)).toBe("ECONNREFUSED");
  await server.layer.send("go", { type: "t" });
  expect(await (await response).text()).toBe("done");
  await closing;
});

test("a drain waits for a client that is still reading a large response", async () => {
  const body = Buffer.alloc(30_000_000, 1);
  const app = async (scope, _, send) => {
    if (scope.type !== "http") return;
    await send({ type: "http.response.start", status: 200 });
    await send({ type: "http.response.body", body });
  };
  const server = await served(app, { drainSeconds: 20 });
  const response = await server.fetch("/");
  const closing = server.close();
  await expect.poll(() => server.connect().catch((error) => error.code)).toBe("ECONNREFUSED");
  expect(await Promise.race([closing, sleep(500, "still draining")])).toBe("still draining");
  expect((await response.arrayBuffer()).byteLength).toBe(body.length);
  await closing;
});
