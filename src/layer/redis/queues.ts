import { type Queues, queueTopic } from "../backend.js";
import type { Keys } from "./keys.js";
import { asBuffer, type Link } from "./link.js";

export function redisQueues(link: Link, keys: Keys): Queues {
  const stream = (channel: string): string[] => [keys.beside(queueTopic(channel), "stream")];
  return {
    async push(channel, bytes, { capacity, ttlMs }) {
      const args = [keys.topic(queueTopic(channel)), asBuffer(bytes), capacity, ttlMs];
      const [accepted, expired] = await link.script<[number, number]>(
        "push",
        stream(channel),
        args,
      );
      return { accepted: accepted === 1, expired };
    },

    async take(channel, count) {
      const [messages, expired, left] = await link.script<[Buffer[], number, number]>(
        "take",
        stream(channel),
        [count],
      );
      return { messages, expired, more: left > 0 };
    },

    async measure(channel) {
      const [depth, oldestMs] = await link.script<[number, number]>("measure", stream(channel), []);
      return { depth, oldestMs };
    },
  };
}
