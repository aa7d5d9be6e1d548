import { Redis } from "ioredis";
import { unpack } from "msgpackr";
import { nameOf } from "./checker.js";

const READ = {
  stream: (key) => ["xrange", key, "-", "+"],
  hash: (key) => ["hgetall", key],
  zset: (key) => ["zrange", key, 0, -1],
  set: (key) => ["smembers", key],
  list: (key) => ["lrange", key, 0, -1],
  string: (key) => ["get", key],
};

/** Looks into Redis itself, past Millrace. `masters` resolves to the servers that hold the data. */
export function inspect(masters) {
  async function ask(...command) {
    const replies = (await masters()).map(async (server) =>
      (await server.call(...command)).map((name) => ({ server, name })),
    );
    return (await Promise.all(replies)).flat();
  }

  return {
    /** For each room, the name of the message at each position of its history. */
    async histories() {
      const rooms = {};
      for (const { server, name } of await ask("keys", "*{g:*}:events")) {
        const client = new Redis({ port: server.port, host: "127.0.0.1", retryStrategy: null });
        const entries = await client
          .xrangeBuffer(name, "-", "+")
          .finally(() => client.disconnect());
        rooms[/\{g:(.*)\}/.exec(name)[1]] = new Map(
          entries.map(([at, fields]) => [String(at), nameOf(unpack(fields.at(-1)).event)]),
        );
      }
      return rooms;
    },
    /** Every job that is waiting, delayed, being handled or dead. */
    async jobs() {
      const found = new Set();
      for (const { server, name } of await ask("keys", "*")) {
        const read = !name.includes("{g:") && READ[await server.call("type", name)];
        if (!read) continue;
        for (const [job] of JSON.stringify(await server.call(...read(name))).matchAll(/<job\d+>/g))
          found.add(job);
      }
      return found;
    },
    /** The slots taken under each limit and presence. */
    async slots() {
      const [totals] = await ask("keys", "*{leases}:totals");
      const flat = totals
        ? await totals.server.call("eval", "return redis.call('HGETALL', KEYS[1])", 1, totals.name)
        : [];
      return Object.fromEntries(
        flat.flatMap((key, at) => (at % 2 ? [] : [[key, Number(flat[at + 1])]])),
      );
    },
    /** What only a member can be the reason for: shares, presences and subscriptions. */
    async traces() {
      const found = await Promise.all([
        ...["totals", "shares:*", "present", "metas"].map((name) =>
          ask("keys", `*{leases}:${name}`),
        ),
        ask("pubsub", "channels", "*{g:*"),
        ask("pubsub", "shardchannels", "*{g:*"),
      ]);
      return found.flat().map(({ name }) => name);
    },
  };
}
