import { readFileSync } from "node:fs";
import { createAdapter } from "@socket.io/redis-adapter";
import { Emitter } from "@socket.io/redis-emitter";
import { Redis } from "ioredis";
import { websocket } from "millrace";
import { socketIo, socketIoOf } from "millrace/socket.io";
import { Server } from "socket.io";
import { expect, onTestFinished, test } from "vitest";
import { recordingLogger } from "../support/log.js";
import { ROOT } from "../support/process.js";
import { startRedis } from "../support/redis.js";
import { served } from "../support/server.js";
import { socketIoClient } from "../support/socket-io.js";

const app = socketIo()(
  websocket({
    connect: (ws) => ws.join("room"),
    relay: { note: ({ n }) => ({ n }) },
    events: {
      shout: (ws, n) => void socketIoOf(ws).nsp.to("room").emit("shouted", n),
      // Comes back over the adapter's own links, behind all that was published before it.
      async settle(ws) {
        const { pubClient, subClient } = socketIoOf(ws).nsp.adapter;
        await pubClient.ping();
        await subClient.ping();
      },
      spoil: (ws) => void Object.assign(socketIoOf(ws).data, { id: 1n }),
      leave: (ws) => ws.leave("room"),
    },
    gap() {},
  }),
);

/** Two nodes with a client each, and a stock Socket.IO server on the same Redis. */
async function fleet() {
  const redis = await startRedis();
  const links = [0, 1, 2].map(() => new Redis(redis.url, { protocol: 2 }).on("error", () => {}));
  onTestFinished(async () => {
    for (const link of links) link.disconnect();
    await redis.stop();
  });
  const stock = new Server({ adapter: createAdapter(links[0], links[1]) });
  const nodes = [await served(app, { layer: redis.url }), await served(app, { layer: redis.url })];
  const secrets = { auth: { token: "secret-token" }, extraHeaders: { cookie: "secret-cookie" } };
  const clients = nodes.map(({ url }, at) =>
    socketIoClient(url, "/?token=secret-query", {
      ...secrets,
      transports: [at ? "websocket" : "polling"],
    }),
  );
  await Promise.all([links[1].ping(), ...clients.map(({ connected }) => connected)]);
  return { redis, stock, nodes, clients, spare: links[2] };
}

test("a stock server, an emitter, a consumer and the layer each reach a group's clients exactly once", async () => {
  const { stock, nodes, clients, spare } = await fleet();
  stock.to("room").emit("stock", 1);
  new Emitter(spare).to("room").emit("emitter", 2);
  await clients[0].socket.emitWithAck("shout", 3);
  await nodes[0].layer.groupSend("room", { type: "note", n: 4 });
  await expect.poll(() => clients.map(({ seen }) => seen.length)).toEqual([5, 5]);
  await clients[0].socket.emitWithAck("leave");
  stock.to("room").emit("members only");
  stock.emit("last");
  await expect.poll(() => clients.map(({ seen }) => seen.at(-1))).toEqual([["last"], ["last"]]);
  const common = ["connect", "emitter", "last", "message", "shouted", "stock"];
  expect(clients.map(({ seen }) => seen.map(([name]) => name).sort())).toEqual([
    common,
    [...common, "members only"].sort(),
  ]);
});

test("fetchSockets and disconnectSockets work across the fleet, and the adapter carries no secret and no group traffic", async () => {
  const { stock, nodes, clients, spare } = await fleet();
  const carried = [];
  spare.on("pmessageBuffer", (_, __, message) => carried.push(message.toString("latin1")));
  await spare.psubscribe("socket.io*");
  await nodes[0].layer.groupSend("room", { type: "note", n: "group traffic" });
  const found = await stock.in("room").fetchSockets();
  expect(found.map(({ id }) => id).sort()).toEqual(clients.map(({ socket }) => socket.id).sort());
  stock.in("room").disconnectSockets();
  await expect
    .poll(() => clients.map(({ all }) => all("disconnect")))
    .toEqual([["io server disconnect"], ["io server disconnect"]]);
  await expect.poll(async () => (await nodes[1].held()).memberships).toBe(0);
  expect(carried.join()).toContain(found[0].id);
  expect(carried.join()).not.toMatch(/secret|group traffic/);
});

test("a Redis outage, or rubbish on the adapter's topics, ends nothing, and delivery resumes once each", async () => {
  const { redis, nodes, clients } = await fleet();
  await redis.call("publish", "socket.io#/#room#", "\xc1 rubbish");
  await redis.kill();
  await expect.poll(() => nodes[0].layer.ready).toBe(false);
  await clients[0].socket.emitWithAck("shout", "unheard");
  await redis.start();
  await expect
    .poll(() => redis.call("pubsub", "numsub", "socket.io-request#/#"))
    .toEqual(["socket.io-request#/#", 3]);
  let round = 0;
  await expect
    .poll(
      async () =>
        (await clients[0].socket.emitWithAck("shout", ++round)) ?? clients[1].all("shouted").length,
    )
    .toBeGreaterThan(1);
  const heard = clients[1].all("shouted");
  expect(heard).toEqual([...new Set(heard)].filter((n) => n !== "unheard"));
});

/** Whether a room's emit on a node with the first options reaches a client of one with the second. */
async function reaches(from, to) {
  const clients = [];
  for (const options of [from, to]) clients.push(socketIoClient((await served(app, options)).url));
  await Promise.all(clients.map(({ connected }) => connected));
  await clients[0].socket.emitWithAck("shout", "across");
  // By the answer to this, the first has come through Redis if it ever will.
  await clients[0].socket.emitWithAck("settle");
  await clients[1].socket.emitWithAck("settle");
  return clients[1].all("shouted").includes("across");
}

async function redisForTest() {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  return redis;
}

test("apps that a prefix or a database keeps apart share no rooms", async () => {
  const { url } = await redisForTest();
  const own = { layer: `${url}/1`, prefix: "own" };
  expect(await reaches(own, own)).toBe(true);
  expect(await reaches(own, { ...own, layer: `${url}/2` })).toBe(false);
  expect(await reaches({ layer: url }, { layer: url, prefix: "own" })).toBe(false);
});

test("the manual's rules for a Redis user let the adapter work, and their lack is logged", async () => {
  const redis = await redisForTest();
  const manual = readFileSync(`${ROOT}docs/redis.md`, "utf8");
  const grant = (rules) =>
    redis.call("acl", "setuser", "millrace", ...rules.exec(manual)[1].split(" "));
  const logger = recordingLogger();
  const options = { layer: redis.url.replace("//", "//millrace:secret@"), logger };
  await grant(/^user millrace (.*)/m);
  await socketIoClient((await served(app, options)).url).connected;
  await expect.poll(() => JSON.stringify(logger.lines)).toContain("lacks a right");
  await grant(/^\| `millrace` \| `(.*)`/m);
  expect(await reaches(options, options)).toBe(true);
});

test("a request of the fleet's that the adapter cannot answer ends nothing", async () => {
  const { redis, clients } = await fleet();
  await clients[0].socket.emitWithAck("spoil");
  const fetchSockets = { uid: "other", requestId: "1", type: 5, opts: { rooms: [], except: [] } };
  await redis.call("publish", "socket.io-request#/#", JSON.stringify(fetchSockets));
  await clients[1].socket.emitWithAck("shout", 1);
  await expect.poll(() => clients[0].all("shouted")).toEqual([1]);
});
