import { setTimeout as sleep } from "node:timers/promises";
import { CloseCode } from "../protocol/close-codes.js";
import type {
  Branch,
  Framing,
  JoinOptions,
  Meter,
  Relay,
  Resumption,
} from "../protocol/connection.js";
import { Disconnected, outcomeOf, ProtocolError } from "../protocol/errors.js";
import type { Event, GapReason } from "../protocol/events.js";
import { isPosition, type Position } from "../protocol/position.js";
import { Backlog } from "./backlog.js";
import { type ChannelLayer, coreOf } from "./channel-layer.js";
import type { Delivery } from "./delivery.js";
import { type Client, Frame } from "./frame.js";
import { Holdings } from "./holdings.js";
import { groupName } from "./names.js";
import type { ProcessChannel } from "./process-channels.js";

/** How often a replay looks whether the app has caught up. */
const CROWDED_MS = 5;

/**
 * A connection's process channel. It merges the client's events with the layer's for the app to
 * receive, and passes relayed frames straight to the client unless they would overtake one.
 */
export class Inbox implements Branch, ProcessChannel {
  name: string | undefined;
  readonly #layer: ChannelLayer;
  readonly client: Client;
  #holdings: Holdings | undefined;
  #backlog: Backlog | undefined;
  #reader: ((event: Event) => void) | undefined;
  #relay: Relay | undefined;
  #framing: Framing | undefined;
  #abort: AbortController | undefined;
  #last: Event | undefined;
  #meter: Meter | undefined;
  #resumption: Resumption | undefined;
  /** Groups that it has resumed and left. Joining one again starts from then. */
  #spent: Set<string> | undefined;
  /** Keeps this branch's positions apart from another's in the same group. */
  #prefix = "";

  constructor(layer: ChannelLayer, client: Client) {
    this.#layer = layer;
    this.client = client;
  }

  get channel(): string {
    if (this.name === undefined) {
      this.name = this.#layer.processChannels.nameForConnection();
      if (!this.#last) this.#layer.processChannels.register(this.name, this);
    }
    return this.name;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#last) this.#abort.abort(clientLeft());
    return this.#abort.signal;
  }

  get ended(): boolean {
    return this.#last !== undefined;
  }

  get resumable(): boolean {
    return this.#resumption !== undefined;
  }

  /** Whether its app is a consumer, which passes on what the layer brings. */
  get relays(): boolean {
    return this.#relay !== undefined;
  }

  get queued(): number {
    return this.#backlog?.length ?? 0;
  }

  async join(name: string, options: JoinOptions = {}): Promise<void> {
    const layer = options.layer ? coreOf(options.layer) : this.#layer;
    const group = groupName(name);
    const after = options.history && (options.after ?? this.#positionIn(group));
    // What is no position is before every one, so its client gets a gap and all that is kept.
    await this.#held().join(
      layer,
      group,
      after ? { ...options, after: isPosition(after) ? after : "0-0" } : options,
    );
    this.client.joined?.(group);
  }

  leave(name: string, options?: Pick<JoinOptions, "layer">): void {
    const group = groupName(name);
    this.#holdings?.leave(options?.layer ? coreOf(options.layer) : this.#layer, group);
    if (this.#positionIn(group)) this.#spent = (this.#spent ?? new Set()).add(group);
    this.client.left?.(group);
  }

  async hold(key: string, limit: number): Promise<void> {
    await this.#held().hold(this.#layer, key, limit);
  }

  relay(relay: Relay, framing: Framing | undefined): void {
    this.#relay = relay;
    this.#framing = framing;
  }

  meter(meter: Meter): void {
    const outer = this.#meter;
    this.#meter = outer ? { admit: () => outer.admit() && meter.admit() } : meter;
  }

  resume(resumption: Resumption): void {
    this.#resumption = resumption;
  }

  close(code: number, reason: string, status?: number): void {
    this.client.close(code, reason, status);
  }

  fail(error: unknown): void {
    this.client.fail(error);
  }

  branch(name: string, close: (code: number, reason: string) => void): Branch {
    const branch = new Inbox(this.#layer, {
      write: (frame) => this.client.write(frame),
      paced: () => this.room(),
      close,
      fail: (error) => close(outcomeOf(error).closeCode, outcomeOf(error).reason),
    });
    branch.#resumption = this.#resumption;
    branch.#prefix = `${this.#prefix}${name}\n`;
    branch.#opened().addOpening({ type: "websocket.connect" });
    return branch;
  }

  receive(): Promise<Event> {
    if (this.#reader) {
      return Promise.reject(
        new ProtocolError("receive() was called while another call was waiting"),
      );
    }
    const backlog = this.#backlog;
    if (backlog) {
      const released = backlog.finish();
      if (released) for (const frame of released) this.#write(frame);
      const event = this.#take(backlog);
      if (event) return Promise.resolve(event);
      this.#backlog = undefined;
    }
    if (this.#last) return Promise.resolve(this.#last);
    return new Promise((resolve) => {
      this.#reader = resolve;
    });
  }

  push(event: Event, size: number): boolean {
    if (this.#last) return false;
    const reader = this.#reader;
    if (!reader || this.#backlog) return this.#enqueue(event, size, false);
    // The app is waiting, and nothing is ahead of this.
    if (this.#admits(event)) {
      this.#reader = undefined;
      reader(event);
    }
    return true;
  }

  deliver(delivery: Delivery): void {
    let handled = true;
    if (this.#relay) {
      const relayed = delivery.relayed(this.#relay, this.#framing, this.#prefix);
      handled = relayed.handled;
      if (relayed.frame) this.#forward(relayed.frame);
      else if (relayed.failed) this.gap("error");
      if ((relayed.frame && !handled) || this.#last) return;
    }
    if (handled && !this.#enqueue(delivery.message, delivery.size, true))
      return this.#overflow(delivery.position !== undefined);
    const reached = this.#resumption && delivery.reached(this.#prefix);
    if (reached) this.#forward(reached);
  }

  reach(group: string, position: Position): void {
    if (this.#resumption)
      this.#forward(new Frame(undefined, { key: this.#prefix + group, position }));
  }

  async room(): Promise<void> {
    while (this.#backlog?.crowded && !this.#last)
      await sleep(CROWDED_MS, undefined, { ref: false });
    await this.client.paced?.();
  }

  gap(reason: GapReason): void {
    if (this.#last) return;
    const backlog = this.#opened();
    backlog.addGap(reason);
    this.#wake(backlog);
  }

  /** What the client sent before it left is still handled, unless `discardInput` is called too. */
  end(last: Event): void {
    if (this.#last) return;
    this.#last = last;
    this.#holdings?.release();
    if (this.name !== undefined) this.#layer.processChannels.unregister(this.name);
    this.#layer.telemetry.dropped(
      "closed",
      this.#backlog?.discard((entry) => entry.fromLayer) ?? 0,
    );
    const reader = this.#reader;
    this.#reader = undefined;
    reader?.(last);
    this.#abort?.abort(clientLeft());
  }

  /** Forgets the client's unhandled frames, for a client that is being turned away. */
  discardInput(): void {
    const count = this.#backlog?.discard((entry) => entry.event.type === "websocket.receive");
    this.#layer.telemetry.dropped("closed", count ?? 0);
  }

  #positionIn(group: string): string | null | undefined {
    return this.#spent?.has(group) ? undefined : this.#resumption?.positionOf(this.#prefix + group);
  }

  #held(): Holdings {
    if (this.#last) throw clientLeft();
    this.#holdings ??= new Holdings(this);
    return this.#holdings;
  }

  #opened(): Backlog {
    this.#backlog ??= new Backlog(this.#layer.settings.inboxBytes);
    return this.#backlog;
  }

  #enqueue(event: Event, size: number, fromLayer: boolean): boolean {
    const backlog = this.#opened();
    if (!backlog.hasRoom(fromLayer)) return false;
    backlog.add(event, size, fromLayer);
    this.#wake(backlog);
    return true;
  }

  #take(backlog: Backlog): Event | undefined {
    const event = backlog.take();
    return event && this.#admits(event) ? event : undefined;
  }

  #admits(event: Event): boolean {
    if (event.type !== "websocket.receive" || (this.#meter?.admit() ?? true)) return true;
    this.close(CloseCode.TooFast, "sending too fast");
    return false;
  }

  #wake(backlog: Backlog): void {
    const reader = this.#reader;
    const event = reader && this.#take(backlog);
    if (!reader || !event) return;
    this.#reader = undefined;
    reader(event);
  }

  #forward(frame: Frame): void {
    const backlog = this.#backlog;
    if (!backlog?.blocksRelays) this.#write(frame);
    else if (backlog.hasRoom(true)) backlog.holdBack(frame);
    else this.#overflow(frame.notice !== undefined);
  }

  #write(frame: Frame): void {
    const { notice } = frame;
    if (notice && this.#resumption?.label && "position" in notice) {
      this.client.write(new Frame(this.#resumption.label(notice, !frame.hasData)));
      if (!frame.hasData) return;
    }
    this.client.write(frame);
  }

  /** A client that can resume is better off closed: it gets from the history what a gap would lose. */
  #overflow(placed: boolean): void {
    this.#layer.telemetry.dropped("inbox_full");
    if (placed && this.#resumption) this.close(CloseCode.TooSlow, "too slow to keep up");
    else this.gap("overflow");
  }
}

function clientLeft(): Disconnected {
  return new Disconnected("The client has left");
}
