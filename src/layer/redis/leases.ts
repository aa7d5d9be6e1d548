import type { Leases } from "../backend.js";
import type { Keys } from "./keys.js";
import type { Link } from "./link.js";

/** Every limit lives in one Cluster slot, so that one lease per node can vouch for all its slots. */
export function redisLeases(link: Link, keys: Keys): Leases {
  const shared = ["nodes", "descriptions", "sequences", "totals"].map((name) =>
    keys.beside("leases", name),
  );
  const keysOf = (node: string): string[] => [...shared, keys.beside("leases", `shares:${node}`)];
  return {
    async settle({ node, ttlMs, sequence, confirmed, description, shares }) {
      const rows = shares.flatMap(({ key, held, wanted, limit }) => [key, held, wanted, limit]);
      const [forgotten, granted, lapsed] = await link.script<[number, number[], Buffer[]]>(
        "settle",
        keysOf(node),
        [node, ttlMs, sequence, confirmed, description ?? "", ...rows],
      );
      return { forgotten: forgotten === 1, granted, lapsed: lapsed.map(String) };
    },

    async reap(node, leaving) {
      await link.script("reap", keysOf(node), [node, leaving ? "leaving" : "lapsed"]);
    },

    async nodes() {
      return (await link.script<Buffer[]>("nodes", shared, [])).map(String);
    },
  };
}
