import { onTestFinished } from "vitest";
import { startProxy } from "../../support/proxy.js";
import { startRedisCluster } from "../../support/redis-cluster.js";
import { startSentinel } from "../../support/redis-sentinel.js";
import { startServer } from "../../support/redis-server.js";

/** Each of these gives the layer's `url`, and `masters` for a look at the data. */
export async function single(config = []) {
  const server = await startServer(config);
  onTestFinished(server.stop);
  return { server, url: `redis://127.0.0.1:${server.port}`, masters: async () => [server] };
}

async function proxyTo(port) {
  const proxy = await startProxy(port);
  onTestFinished(proxy.close);
  return proxy;
}

/** With a proxy between Redis and every node and worker. */
export async function proxied() {
  const redis = await single();
  const proxy = await proxyTo(redis.server.port);
  return { ...redis, proxy, url: `redis://127.0.0.1:${proxy.port}` };
}

/** With a proxy between the clients and nginx. */
export async function fronted() {
  const redis = {
    ...(await single()),
    async front(port) {
      redis.proxy = await proxyTo(port);
      return redis.proxy.port;
    },
  };
  return redis;
}

export async function sentinel() {
  const set = await startSentinel({ downAfterMs: 2000 });
  onTestFinished(set.stop);
  return { ...set, masters: async () => [await set.master()] };
}

export async function sharded(options = {}) {
  const cluster = await startRedisCluster({ nodeTimeoutMs: 2000, ...options });
  onTestFinished(cluster.stop);
  return cluster;
}
