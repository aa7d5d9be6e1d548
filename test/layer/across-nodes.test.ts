import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { websocket } from "millrace";
import { expect, test } from "vitest";
import { useRedis } from "../support/redis.js";
import { NOTHING_HELD, served } from "../support/server.js";

const redis = useRedis();
const upTo = (count) => Array.from({ length: count }, (_, n) => n);
const nodesOf = (app, count) =>
  Promise.all(upTo(count).map(() => served(app, { layer: redis.url })));

test("handlers that wait for uneven times still pass on one publisher's messages in order", async () => {
  let calls = 0;
  const app = websocket({
    connect: (ws) => ws.join("order"),
    on: { note: (ws, { n }) => sleep((++calls * 7919) % 5).then(() => ws.send({ n })) },
  });
  const nodes = await nodesOf(app, 2);
  const clients = await Promise.all([...nodes, ...nodes].map((node) => node.connect()));
  await Promise.all(upTo(100).map((n) => nodes[0].layer.groupSend("order", { type: "note", n })));
  for (const client of clients)
    expect(await client.take(100)).toEqual(upTo(100).map((n) => ({ n })));
});

test("a join that comes after its client has left leaves no subscription in Redis", async () => {
  let tried = false;
  const app = websocket({
    async connect(ws) {
      await ws.accept();
      await once(ws.signal, "abort");
      await ws.join("late").finally(() => {
        tried = true;
      });
    },
  });
  const [node] = await nodesOf(app, 1);
  await (await node.connect()).close();
  await expect.poll(() => tried).toBe(true);
  await expect.poll(node.held).toEqual(NOTHING_HELD);
  await expect.poll(() => redis.call("pubsub", "channels", "*late*")).toEqual([]);
});

test.each([3, 9])(
  "200 connects at once over %i nodes admit exactly 50, at no more than a script each",
  async (count) => {
    const app = websocket({
      connect: (ws) => ws.join(`capped${count}`, { limit: 50 }).then(() => ws.send("in")),
    });
    const nodes = await nodesOf(app, count);
    await redis.call("config", "resetstat");
    const outcomes = await Promise.all(
      upTo(200).map(async (n) => {
        const client = await nodes[n % count].connect();
        return client.next().catch(() => client.closure.code);
      }),
    );
    expect(outcomes.sort()).toEqual([...Array(150).fill(4000), ...Array(50).fill("in")]);
    const stats = await redis.call("info", "commandstats");
    const calls = [...stats.matchAll(/cmdstat_(?:eval|evalsha|publish):calls=(\d+)/g)];
    const total = calls.reduce((sum, [, each]) => sum + Number(each), 0);
    expect(total).toBeGreaterThan(0);
    // The rest is for heartbeats. To ask each node would take 600 or more.
    expect(total).toBeLessThan(300);
  },
);
