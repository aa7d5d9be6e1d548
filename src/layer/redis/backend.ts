import type { BackendFactory, ByteStore } from "../backend.js";
import { parseAddress } from "./address.js";
import { redisBus } from "./bus.js";
import { RedisHistory } from "./history.js";
import { Keys } from "./keys.js";
import { redisLeases } from "./leases.js";
import { asBuffer, Link } from "./link.js";
import { redisQueues } from "./queues.js";
import { Subscriber } from "./subscriber.js";

/** Two connections to one Redis: one for commands, and one that listens. */
export function backendAt(url: string): BackendFactory {
  const address = parseAddress(url);
  return async (context) => {
    const keys = new Keys(context.prefix, address.options.db ?? 0);
    const link = new Link(address, context, () => context.restored([]));
    const subscriber = new Subscriber(address, keys, context);
    const history = new RedisHistory(link, keys, context);
    const close = async (): Promise<void> => {
      await history.report();
      await Promise.all([link.close(), subscriber.link.close()]);
    };
    try {
      await Promise.all([link.connect(), subscriber.link.connect()]);
    } catch (error) {
      await close();
      throw error;
    }
    return {
      bus: redisBus(link, subscriber, keys, history),
      history,
      queues: redisQueues(link, keys),
      leases: redisLeases(link, keys),
      store: redisStore(link, keys),
      flush: () => flush(link, keys),
      close,
    };
  };
}

function redisStore(link: Link, keys: Keys): ByteStore {
  const name = (key: string): string => keys.beside(`s:${key}`, "value");
  return {
    async get(key) {
      return (await link.call((redis) => redis.getBuffer(name(key)))) ?? undefined;
    },
    async set(key, bytes, ttlMs, ifAbsent) {
      const args = [name(key), asBuffer(bytes), "PX", ttlMs, ...(ifAbsent ? ["NX"] : [])];
      return (await link.call((redis) => redis.call("set", ...args))) !== null;
    },
    async delete(key) {
      await link.call((redis) => redis.del(name(key)));
    },
  };
}

async function flush(link: Link, keys: Keys): Promise<void> {
  let cursor = "0";
  do {
    const [next, found] = await link.call((redis) =>
      redis.scan(cursor, "MATCH", keys.all, "COUNT", 1000),
    );
    if (found.length > 0) await link.call((redis) => redis.unlink(found));
    cursor = next;
  } while (cursor !== "0");
}
