import { once } from "node:events";
import { byAddress, limitConnections, limitMessageRate, stack, websocket } from "millrace";
import { expect, test } from "vitest";
import WebSocket from "ws";
import { NOTHING_HELD, served } from "../support/server.js";

const greeter = websocket({ connect: (ws) => ws.send("in"), receive: (ws, text) => ws.send(text) });

async function outcome(server, path = "/", options = {}) {
  const client = await server.connect(path, options);
  return client.next().catch(() => client.closure.code);
}

test("limits by key and for the whole cluster hold across nodes", async () => {
  const app = stack(
    limitConnections({ name: "user", limit: 1, by: ({ queryString }) => queryString || undefined }),
    limitConnections({ name: "all", limit: 3 }),
  )(greeter);
  const nodes = [
    await served(app, { layer: "memory://limits" }),
    await served(app, { layer: "memory://limits" }),
  ];
  const outcomes = [];
  for (const [n, user] of ["ann", "ann", "", "", "bob"].entries())
    outcomes.push(await outcome(nodes[n % 2], `/?${user}`));
  expect(outcomes).toEqual(["in", 4000, "in", "in", 4000]);
  expect((await nodes[0].held()).slots + (await nodes[1].held()).slots).toBe(4);
});

test("clients that abandon slow middleware give their slots back", async () => {
  let waiting = 0;
  const slow = (app) => async (scope, receive, send) => {
    if (scope.path !== "/slow") return app(scope, receive, send);
    waiting++;
    await once(scope.connection.signal, "abort");
  };
  const server = await served(stack(limitConnections({ name: "all", limit: 5 }), slow)(greeter));
  const sockets = Array.from({ length: 20 }, () =>
    new WebSocket(`ws://127.0.0.1:${server.port}/slow`).on("error", () => {}),
  );
  await expect
    .poll(() => [waiting, sockets.filter(({ readyState }) => readyState === 3).length])
    .toEqual([5, 15]);
  for (const socket of sockets) socket.terminate();
  await expect.poll(server.held).toEqual(NOTHING_HELD);
  expect(await Promise.all(Array.from({ length: 5 }, () => outcome(server)))).toEqual(
    Array(5).fill("in"),
  );
});

test("an IPv6 client counts by its /64", async () => {
  const app = limitConnections({ name: "address", limit: 1, by: byAddress })(greeter);
  const server = await served(app, { trustedProxies: ["127.0.0.1"] });
  const outcomes = [];
  for (const address of [
    "2001:db8::1",
    "2001:db8::ffff:0:0:2",
    "2001:db8:0:1::1",
    "203.0.113.1",
    "203.0.113.2",
  ]) {
    outcomes.push(await outcome(server, "/", { headers: { "x-forwarded-for": address } }));
  }
  expect(outcomes).toEqual(["in", 4000, "in", "in", "in"]);
});

test("a burst passes, and the frame after it closes that socket alone with 4029", async () => {
  const server = await served(limitMessageRate({ perSecond: 0.01, burst: 3 })(greeter));
  const [hasty, calm] = [await server.connect(), await server.connect()];
  for (const text of "abcde") hasty.send(text);
  expect([(await hasty.closed).code, hasty.frames]).toEqual([4029, ["in", "a", "b", "c"]]);
  calm.send("a");
  await expect.poll(() => calm.frames).toEqual(["in", "a"]);
});

test("a rate of 0 is no limit", async () => {
  const client = await (await served(limitMessageRate({ perSecond: 0 })(greeter))).connect();
  for (let n = 0; n < 500; n++) client.send("x");
  await expect.poll(() => client.frames.length).toBe(501);
});
