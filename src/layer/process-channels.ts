import { InvalidName, quote } from "../protocol/errors.js";
import type { GapReason } from "../protocol/events.js";
import type { ChannelLayer } from "./channel-layer.js";
import type { Member } from "./groups.js";
import { Mailbox } from "./mailbox.js";
import { checkChannel, ownerOf } from "./names.js";

/** A channel that lives in this process: a connection's inbox, or a mailbox. */
export interface ProcessChannel extends Member {
  readonly queued: number;
  join(group: string): Promise<void>;
  leave(group: string): void;
}

/** The last gap, for the mailboxes that had a name then but were not in use. */
interface Missed {
  readonly reason: GapReason;
  readonly lastId: number;
  readonly expiresAt: number;
  readonly told: Set<string>;
}

/**
 * This process's channels by name. A connection's is gone for good when the connection ends. A
 * mailbox's name is good for the life of the process, and costs nothing while it is unused.
 */
export class ProcessChannels {
  readonly #layer: ChannelLayer;
  readonly #inboxes = new Map<string, ProcessChannel>();
  readonly #mailboxes = new Map<string, Mailbox>();
  #lastId = 0;
  #missed: Missed | undefined;

  constructor(layer: ChannelLayer) {
    this.#layer = layer;
  }

  get size(): number {
    return this.#inboxes.size + this.#mailboxes.size;
  }

  get queued(): number {
    let count = 0;
    for (const channel of this.#all()) count += channel.queued;
    return count;
  }

  nameForConnection(): string {
    return `${this.#layer.channelPrefix}.${this.#layer.node}!c${(++this.#lastId).toString(36)}`;
  }

  nameForMailbox(prefix: string): string {
    const name = `${prefix}.${this.#layer.node}!m${(++this.#lastId).toString(36)}`;
    checkChannel(name);
    return name;
  }

  register(name: string, inbox: ProcessChannel): void {
    this.#inboxes.set(name, inbox);
  }

  unregister(name: string): void {
    this.#inboxes.delete(name);
  }

  /** Undefined for the channel of a connection that has ended. */
  find(name: string): ProcessChannel | undefined {
    return name.includes("!m") ? this.mailbox(name) : this.#inboxes.get(name);
  }

  mailbox(name: string): Mailbox {
    let mailbox = this.#mailboxes.get(name);
    if (mailbox) return mailbox;
    if (!name.includes("!m") || ownerOf(name) !== this.#layer.node) {
      throw new InvalidName(
        `${quote(name)} cannot be read here: receive only on names from this layer's newChannel()`,
      );
    }
    mailbox = new Mailbox(name, this.#layer);
    this.#mailboxes.set(name, mailbox);
    const missed = this.#missed;
    const id = Number.parseInt(name.slice(name.indexOf("!m") + 2), 36);
    if (missed && id <= missed.lastId && !missed.told.has(name)) {
      missed.told.add(name);
      mailbox.gap(missed.reason);
    }
    return mailbox;
  }

  gap(reason: GapReason): void {
    for (const channel of this.#all()) channel.gap(reason);
    const expiresAt = performance.now() + this.#layer.settings.expirySeconds * 1000;
    const told = new Set(this.#mailboxes.keys());
    this.#missed = { reason, lastId: this.#lastId, expiresAt, told };
  }

  sweep(): void {
    if (this.#missed && this.#missed.expiresAt <= performance.now()) this.#missed = undefined;
    for (const mailbox of this.#mailboxes.values()) {
      mailbox.expire();
      if (mailbox.idle) this.#mailboxes.delete(mailbox.name);
    }
  }

  clearMailboxes(): void {
    this.#missed = undefined;
    for (const mailbox of this.#mailboxes.values()) {
      mailbox.clear();
      mailbox.wake();
    }
    this.sweep();
  }

  *#all(): Iterable<ProcessChannel> {
    yield* this.#inboxes.values();
    yield* this.#mailboxes.values();
  }
}
