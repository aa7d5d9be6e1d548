import type { Bus, Stamp } from "./backend.js";

export interface TopicListener {
  hear(bytes: Uint8Array, stamp?: Stamp): void;
  /** Messages on the topic may have been lost. */
  missed(): void;
}

/** Routes the bus's messages to the one listener that this process has for each topic. */
export class Topics {
  readonly #listeners = new Map<string, TopicListener>();

  listen(bus: Bus, topic: string, listener: TopicListener): Promise<void> {
    this.#listeners.set(topic, listener);
    return bus.subscribe(topic);
  }

  forget(bus: Bus, topic: string): void {
    if (this.#listeners.delete(topic)) bus.unsubscribe(topic);
  }

  hear(topic: string, bytes: Uint8Array, stamp?: Stamp): void {
    this.#listeners.get(topic)?.hear(bytes, stamp);
  }

  missed(topics: readonly string[]): void {
    for (const topic of topics) this.#listeners.get(topic)?.missed();
  }
}
