import { once } from "node:events";
import { connect, createServer } from "node:net";
import { websocket } from "millrace";
import { socketIo } from "millrace/socket.io";
import { expect, onTestFinished, test } from "vitest";
import { useRedis } from "../support/redis.js";
import { served } from "../support/server.js";
import { socketIoClient } from "../support/socket-io.js";

const redis = useRedis();
const consumer = {
  connect: (ws) => ws.join("room", { limit: 10 }),
  relay: { note: ({ n }) => ({ n }) },
};
const cutLinks = async () => {
  await redis.call("client", "kill", "type", "pubsub");
  await redis.call("client", "kill", "type", "normal");
};

test("a stock client comes back by itself after Redis was briefly away", async () => {
  const node = await served(socketIo()(websocket(consumer)), { layer: redis.url });
  const client = socketIoClient(node.url, "/", { reconnectionDelay: 50 });
  await client.connected;
  await cutLinks();
  await expect.poll(() => client.all("connect").length).toBe(2);
  await node.layer.groupSend("room", { type: "note", n: 1 });
  await expect.poll(() => client.all("message")).toEqual([{ n: 1 }]);
});

test("plain and stock members of two nodes get one copy each, also after Redis was away", async () => {
  let gaps = 0;
  const app = socketIo()(websocket({ ...consumer, gap: () => gaps++ }));
  const nodes = [await served(app, { layer: redis.url }), await served(app, { layer: redis.url })];
  const plain = await Promise.all(nodes.map((node) => node.connect()));
  const stock = nodes.map(({ url }) => socketIoClient(url));
  await Promise.all(stock.map(({ connected }) => connected));
  async function expectHeard(numbers) {
    for (const [at, n] of numbers.slice(-2).entries())
      await nodes[at].layer.groupSend("room", { type: "note", n });
    await expect
      .poll(() => [
        ...plain.map(({ frames }) => frames.map((frame) => JSON.parse(frame))),
        ...stock.map(({ all }) => all("message")),
      ])
      .toEqual(Array(4).fill(numbers.map((n) => ({ n }))));
  }
  await expectHeard([1, 2]);
  await cutLinks();
  await expect.poll(() => gaps >= 4 && nodes.every(({ layer }) => layer.ready)).toBe(true);
  await Promise.all(nodes.map(({ layer }) => expect.poll(() => layer.stats()).toBeDefined()));
  await expectHeard([1, 2, 3, 4]);
});

test("the adapter subscribes again if its link is cut before Redis has confirmed", async () => {
  let cut = false;
  const proxy = createServer((client) => {
    const target = connect(redis.port, "127.0.0.1").on("error", () => {});
    target.pipe(client).on("error", () => {});
    client.on("close", () => target.destroy());
    client.on("data", (chunk) => {
      if (cut || !/psubscribe/i.test(`${chunk}`)) return void target.write(chunk);
      cut = true;
      client.destroy();
    });
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  onTestFinished(() => void proxy.close());
  const adapter = { redis: `redis://127.0.0.1:${proxy.address().port}` };
  await socketIoClient((await served(socketIo(adapter)(websocket({})))).url).connected;
  await expect.poll(async () => [cut, await redis.call("pubsub", "numpat")]).toEqual([true, 1]);
});
