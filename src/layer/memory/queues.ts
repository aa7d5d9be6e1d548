import type { Pushed, PushOptions, Taken } from "../backend.js";
import { ExpiringMap } from "./expiring-map.js";

/** An abandoned queue outlives its messages by this much, so that their expiry is still counted. */
const LINGER_MS = 60_000;

interface Entry {
  readonly bytes: Uint8Array;
  readonly sentAt: number;
  readonly expiresAt: number;
}

export class MemoryQueues {
  readonly #queues = new ExpiringMap<Entry[]>();
  readonly #wake: (channel: string) => void;

  constructor(wake: (channel: string) => void) {
    this.#wake = wake;
  }

  push(channel: string, bytes: Uint8Array, { capacity, ttlMs }: PushOptions): Pushed {
    const queue = this.#queues.get(channel) ?? [];
    const expired = expire(queue);
    if (queue.length >= capacity) return { accepted: false, expired };
    const sentAt = performance.now();
    if (queue.push({ bytes, sentAt, expiresAt: sentAt + ttlMs }) === 1) this.#wake(channel);
    this.#queues.set(channel, queue, ttlMs + LINGER_MS, true);
    return { accepted: true, expired };
  }

  take(channel: string, count: number): Taken {
    const queue = this.#queues.get(channel) ?? [];
    const messages: Uint8Array[] = [];
    let expired = 0;
    while (messages.length < count) {
      expired += expire(queue);
      const entry = queue.shift();
      if (!entry) break;
      messages.push(entry.bytes);
    }
    return { messages, expired, more: queue.length > 0 };
  }

  measure(channel: string): { depth: number; oldestMs: number } {
    const queue = this.#queues.get(channel) ?? [];
    return { depth: queue.length, oldestMs: queue[0] ? performance.now() - queue[0].sentAt : 0 };
  }

  clear(): void {
    this.#queues.clear();
  }
}

function expire(queue: Entry[]): number {
  const now = performance.now();
  const fresh = queue.findIndex((entry) => entry.expiresAt > now);
  return fresh === 0 ? 0 : queue.splice(0, fresh < 0 ? queue.length : fresh).length;
}
