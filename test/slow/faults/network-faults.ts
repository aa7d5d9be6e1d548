import { expect } from "vitest";
import { fronted, proxied } from "./backends.js";
import { eventually } from "./trial.js";

/** Redis stores messages whose senders never hear of it, so each is sent again and must not repeat. */
async function dropReplies({ redis: { proxy }, traffic, inside }) {
  proxy.mode = "drop-replies";
  await eventually(async () => {
    const stored = Object.values(await inside.histories()).reduce((sum, { size }) => sum + size, 0);
    return stored - traffic.acknowledged;
  }).toBeGreaterThan(100);
  proxy.mode = "pass";
  proxy.reset();
  return () => expect(traffic.reconnected()).toBeGreaterThan(0);
}

export const networkFaults = {
  "a proxy before Redis that swallows bytes": {
    setUp: proxied,
    async strike({ redis, cluster }) {
      redis.proxy.mode = "swallow";
      for (const node of cluster.nodes) await eventually(() => node.status("/readyz")).toBe(503);
      redis.proxy.mode = "pass";
      return () => expect(cluster.output()).toMatch(/regained a connection/);
    },
  },

  "a proxy before Redis that drops replies and resets": { setUp: proxied, strike: dropReplies },

  "a proxy before nginx that drops replies and resets": { setUp: fronted, strike: dropReplies },
};
