import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { createLayer, websocket } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../support/client.js";
import { recordingLogger } from "../support/log.js";
import { millrace } from "../support/process.js";
import { useRedis } from "../support/redis.js";
import { NOTHING_HELD, served } from "../support/server.js";

const redis = useRedis();

/** Gateways with one member of the lobby each, and a layer beside them. */
async function fleet(count, env) {
  const prefix = randomUUID();
  const layer = await createLayer(redis.url, { prefix, logger: recordingLogger() });
  onTestFinished(() => layer.close());
  async function start() {
    const program = millrace(["serve", "services/gateway/dist/app.js"], {
      env: { PORT: "0", MILLRACE_LAYER: redis.url, MILLRACE_PREFIX: prefix, ...env },
    });
    onTestFinished(() => program.kill());
    const [, url] = await program.printed(/listening on (http:[\d/.:]+)/);
    const join = () => connect(`${url}/ws/chat/lobby`);
    return { program, join, member: await join() };
  }
  return { layer, nodes: await Promise.all(Array.from({ length: count }, start)) };
}

test("a member that is idle for five expiries still hears, while a killed node's member goes", async () => {
  const { layer, nodes } = await fleet(2, {
    MILLRACE_LEASE_SECONDS: "2",
    MILLRACE_GROUP_EXPIRY_SECONDS: "2",
  });
  expect((await layer.presence("chat_lobby")).count).toBe(2);
  await nodes[1].program.kill();
  // The time that passes is what is under test.
  await sleep(10_000);
  expect((await layer.presence("chat_lobby")).count).toBe(1);
  await layer.groupSend("chat_lobby", { type: "chat.message", message: "still here" });
  expect(await nodes[0].member.json()).toMatchObject({ message: "still here" });
});

test("a frozen node holds up neither admission nor a question about the cluster", async () => {
  const { layer, nodes } = await fleet(3, {
    MILLRACE_ROOM_LIMIT: "4",
    MILLRACE_LEASE_SECONDS: "300",
    MILLRACE_LAYER_TIMEOUT_SECONDS: "300",
  });
  nodes[2].program.signal("SIGSTOP");
  const newcomer = await nodes[0].join();
  expect((await (await nodes[1].join()).closed).code).toBe(4000);
  newcomer.send({ message: "in" });
  expect(await nodes[1].member.json()).toMatchObject({ message: "in" });
  expect((await layer.presence("chat_lobby")).count).toBe(4);
  expect((await layer.stats()).nodes.map(({ pid }) => pid)).toEqual(
    expect.arrayContaining(nodes.map(({ program }) => program.pid)),
  );
});

test("100,000 messages for closed sockets are counted, and the heap does not keep them", async () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const node = await served(websocket({ connect: (ws) => ws.send(ws.channel) }), {
    layer: redis.url,
  });
  const sender = await createLayer(redis.url, { logger: recordingLogger() });
  onTestFinished(() => sender.close());
  const channels = [];
  while (channels.length < 100) {
    const client = await node.connect();
    channels.push(await client.next());
    await client.close();
  }
  await expect.poll(node.held).toEqual(NOTHING_HELD);
  const event = { type: "note", text: "x".repeat(500) };
  const dropped = async () => Object.values(await node.dropped()).reduce((a, b) => a + b, 0);
  let sent = 0;
  async function heapAfter(total) {
    for (; sent < total; sent += channels.length)
      await Promise.all(channels.map((channel) => sender.send(channel, event)));
    await expect.poll(dropped).toBe(total);
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  }
  const early = await heapAfter(10_000);
  // Kept, the other 90,000 would take 45 MB.
  expect((await heapAfter(100_000)) - early).toBeLessThan(10_000_000);
  expect(await node.held()).toEqual(NOTHING_HELD);
});
