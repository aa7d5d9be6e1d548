import type { ChannelStats, Received } from "../protocol/layer.js";
import { queueTopic } from "./backend.js";
import { capacityLookup } from "./capacity.js";
import type { Parts } from "./parts.js";
import { Source } from "./source.js";
import type { TopicListener } from "./topics.js";

/** Sweeps for which a channel stays subscribed after its last read, so a busy reader keeps it. */
const IDLE_SWEEPS = 5;

/**
 * Reads a fixed channel without blocking in the backend: it takes what is there, and otherwise
 * waits for the queue's topic. So a wait can be abandoned at any moment with nothing in flight.
 */
class QueueReader extends Source implements TopicListener {
  override pending = true;
  idleSweeps = 0;
  #subscribed: Promise<void> | undefined;

  constructor(
    readonly channel: string,
    readonly parts: Parts,
  ) {
    super();
  }

  async take(count: number): Promise<readonly Received[]> {
    const { channel } = this;
    const { backend, codec, telemetry } = this.parts;
    this.pending = false;
    this.idleSweeps = 0;
    try {
      await this.#subscribe();
      const { messages, expired, more } = await backend.queues.take(channel, count);
      telemetry.dropped("expired", expired, { channel });
      if (more) this.wake();
      return messages.flatMap((bytes) => {
        try {
          const { event, group, retries, trace } = codec.decodeMessage(bytes);
          if (trace) return { channel, event, group, retries, trace };
          return retries ? { channel, event, group, retries } : { channel, event, group };
        } catch (err) {
          telemetry.dropped("undecodable", 1, { err, channel });
          return [];
        }
      });
    } catch (error) {
      this.wake();
      throw error;
    }
  }

  hear(): void {
    this.wake();
  }

  missed(): void {
    this.wake();
  }

  #subscribe(): Promise<void> {
    const { topics, backend } = this.parts;
    this.#subscribed ??= topics
      .listen(backend.bus, queueTopic(this.channel), this)
      .catch((error) => {
        this.#subscribed = undefined;
        throw error;
      });
    return this.#subscribed;
  }
}

/** Channels whose messages wait in the backend until any one process takes them. */
export class FixedChannels {
  readonly capacityOf: (channel: string) => number;
  readonly #parts: Parts;
  readonly #readers = new Map<string, QueueReader>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.capacityOf = capacityLookup(parts.settings.channelCapacity, parts.settings.capacity);
  }

  /** The channels that this process is reading. */
  get read(): string[] {
    return [...this.#readers.keys()];
  }

  /** False means that the channel is full. */
  async push(
    channel: string,
    bytes: Uint8Array,
    capacity = this.capacityOf(channel),
  ): Promise<boolean> {
    const { backend, settings, telemetry } = this.#parts;
    const { accepted, expired } = await backend.queues.push(channel, bytes, {
      capacity,
      ttlMs: Math.ceil(settings.expirySeconds * 1000),
    });
    telemetry.dropped("expired", expired, { channel });
    return accepted;
  }

  /** Puts a message at the back of its channel, however full: its sender was told that it had a place. */
  async putBack({ channel, event, group, retries = 0, trace }: Received): Promise<void> {
    const bytes = this.#parts.codec.encodeMessage({ event, group, retries: retries + 1, trace });
    await this.push(channel, bytes, Number.MAX_SAFE_INTEGER);
  }

  source(channel: string): Source {
    let reader = this.#readers.get(channel);
    if (!reader) {
      reader = new QueueReader(channel, this.#parts);
      this.#readers.set(channel, reader);
    }
    return reader;
  }

  async measure(channel: string): Promise<ChannelStats> {
    const { depth, oldestMs } = await this.#parts.backend.queues.measure(channel);
    return { depth, oldestSeconds: oldestMs / 1000, capacity: this.capacityOf(channel) };
  }

  /** Has waiting readers look again, which is how they learn of an outage, and retires idle ones. */
  sweep(): void {
    const { topics, backend } = this.#parts;
    for (const reader of this.#readers.values()) {
      if (reader.readers > 0) reader.wake();
      else if (++reader.idleSweeps > IDLE_SWEEPS) {
        this.#readers.delete(reader.channel);
        topics.forget(backend.bus, queueTopic(reader.channel));
      }
    }
  }
}
