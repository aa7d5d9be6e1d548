import { LayerUnavailable, MessagesLost } from "../protocol/errors.js";
import type { GapReason } from "../protocol/events.js";
import type { Received } from "../protocol/layer.js";
import { DONE } from "../protocol/promises.js";
import { ENTRY_BYTES } from "./backlog.js";
import type { ChannelLayer } from "./channel-layer.js";
import type { Delivery } from "./delivery.js";
import { Holdings } from "./holdings.js";
import type { ProcessChannel } from "./process-channels.js";
import { Source } from "./source.js";

type Letter =
  | { readonly received: Received; readonly bytes: number; readonly expiresAt: number }
  | { readonly gap: GapReason; readonly expiresAt: number };

/** The process channel behind a name from `newChannel`, which is read with `layer.receive`. */
export class Mailbox extends Source implements ProcessChannel {
  #holdings = new Holdings(this);
  #letters: Letter[] = [];
  #bytes = 0;

  constructor(
    readonly name: string,
    readonly layer: ChannelLayer,
  ) {
    super();
  }

  get queued(): number {
    return this.#letters.length;
  }

  /** Whether it holds nothing that a new one with the same name would lack. */
  get idle(): boolean {
    return this.readers === 0 && this.#letters.length === 0 && this.#holdings.empty;
  }

  async join(group: string): Promise<void> {
    await this.#holdings.join(this.layer, group, {});
  }

  leave(group: string): void {
    this.#holdings.leave(this.layer, group);
  }

  deliver(delivery: Delivery): void {
    if (this.#bytes >= this.layer.settings.inboxBytes) {
      this.layer.telemetry.dropped("inbox_full", 1, { channel: this.name });
      this.gap("overflow");
      return;
    }
    const { event, group } = delivery.message;
    const bytes = delivery.size + ENTRY_BYTES;
    this.#bytes += bytes;
    this.#letters.push({
      received: { channel: this.name, event, group },
      bytes,
      expiresAt: this.#expiry(),
    });
    this.wake();
  }

  gap(reason: GapReason): void {
    const last = this.#letters.at(-1);
    if (!last || !("gap" in last)) this.#letters.push({ gap: reason, expiresAt: this.#expiry() });
    this.wake();
  }

  /** It has no client to tell its position to, or to be paced by. */
  reach(): void {}

  room(): Promise<void> {
    return DONE;
  }

  take(): readonly Received[] {
    if (this.layer.closed) throw new LayerUnavailable("The layer is closed");
    this.expire();
    const letter = this.#letters.shift();
    this.pending = this.#letters.length > 0;
    if (!letter) return [];
    if ("gap" in letter) {
      throw new MessagesLost(
        `Messages for ${this.name} may have been lost (${letter.gap}); receive again for those that followed`,
      );
    }
    this.#bytes -= letter.bytes;
    return [letter.received];
  }

  expire(): void {
    const now = performance.now();
    const fresh = this.#letters.findIndex((letter) => letter.expiresAt > now);
    if (fresh === 0) return;
    for (const letter of this.#letters.splice(0, fresh < 0 ? this.#letters.length : fresh)) {
      if ("gap" in letter) continue;
      this.#bytes -= letter.bytes;
      this.layer.telemetry.dropped("expired", 1, { channel: this.name });
    }
  }

  clear(): void {
    this.#holdings.release();
    this.#holdings = new Holdings(this);
    this.#letters = [];
    this.#bytes = 0;
  }

  #expiry(): number {
    return performance.now() + this.layer.settings.expirySeconds * 1000;
  }
}
