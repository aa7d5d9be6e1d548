import { type BackendContext, queueTopic } from "../backend.js";
import { ExpiringMap } from "./expiring-map.js";
import { MemoryLeases } from "./leases.js";
import { MemoryQueues } from "./queues.js";

const NOTHING = new Uint8Array();

/** What stands in for a database: the state that the memory layers of one name and prefix share. */
export class Space {
  /** The open backends, each with its topics. */
  readonly subscribers = new Map<BackendContext, Set<string>>();
  readonly queues = new MemoryQueues((channel) => this.publish(queueTopic(channel), NOTHING));
  readonly leases = new MemoryLeases();
  readonly store = new ExpiringMap<Uint8Array>();
  /** The fixed channels in each group. */
  readonly enrolled = new ExpiringMap<ExpiringMap<true>>();

  publish(topic: string, bytes: Uint8Array): boolean {
    let heard = false;
    for (const [context, topics] of this.subscribers) {
      if (!topics.has(topic)) continue;
      heard = true;
      queueMicrotask(() => context.message(topic, bytes));
    }
    return heard;
  }

  clear(): void {
    for (const part of [this.queues, this.leases, this.store, this.enrolled]) part.clear();
  }
}
