import { ChannelFull, InvalidName, InvalidSetting } from "../protocol/errors.js";
import type {
  DeadLetters,
  GroupSendOptions,
  Layer,
  LayerStats,
  LocalStats,
  PresenceOptions,
  PresencePage,
  Received,
  SendOptions,
  Store,
  TraceContext,
} from "../protocol/layer.js";
import type { UntypedEvent } from "../protocol/layer-events.js";
import type { Recorder } from "../telemetry/recorder.js";
import { tracePublish } from "../telemetry/tracing.js";
import type { Message } from "./codec.js";
import { FixedChannels } from "./fixed-channels.js";
import { Groups } from "./groups.js";
import { createDeadLetters } from "./jobs/dead-letters.js";
import { dueOf, jobsOf } from "./jobs/due.js";
import { Timers } from "./jobs/timers.js";
import { Ledger } from "./ledger.js";
import { checkChannel, checkKey, groupName, ownerOf } from "./names.js";
import type { Parts } from "./parts.js";
import { Presence } from "./presence.js";
import { Probe } from "./probe.js";
import { ProcessChannels } from "./process-channels.js";
import { Revocations } from "./revocations.js";
import type { LayerValues } from "./settings.js";
import { Source } from "./source.js";
import { describeNode, gatherStats } from "./stats.js";
import { createStore } from "./store.js";
import { Switchboard } from "./switchboard.js";

const SWEEP_MS = 1000;

/** The layer over any backend. Servers and workers use more of it than `Layer` shows to apps. */
export class ChannelLayer implements Layer<UntypedEvent> {
  readonly node: string;
  readonly settings: LayerValues;
  readonly telemetry: Recorder;
  readonly store: Store;
  readonly groups: Groups;
  readonly ledger: Ledger;
  readonly roster: Presence;
  readonly keepsHistory: boolean;
  readonly keepsJobs: boolean;
  readonly channelPrefix: string;
  readonly probe: Probe;
  readonly revocations: Revocations;
  readonly fixedChannels: FixedChannels;
  readonly timers: Timers;
  readonly deadLetters: DeadLetters;
  readonly processChannels = new ProcessChannels(this);
  readonly #parts: Parts;
  readonly #switchboard: Switchboard;
  readonly #sweeper: NodeJS.Timeout;
  #closing: Promise<void> | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.node = parts.node;
    this.settings = parts.settings;
    this.telemetry = parts.telemetry;
    this.store = createStore(parts);
    this.revocations = new Revocations(parts, this.store);
    this.groups = new Groups(parts);
    this.channelPrefix = parts.backend.channelPrefix ?? "specific";
    this.roster = new Presence(parts);
    this.keepsHistory = parts.backend.history !== undefined;
    this.keepsJobs = parts.backend.jobs !== undefined;
    this.fixedChannels = new FixedChannels(parts);
    this.timers = new Timers(parts, this.fixedChannels, (message) => this.#dispatch(message));
    this.deadLetters = createDeadLetters(parts);
    this.ledger = new Ledger(parts, () => JSON.stringify(describeNode(this)));
    this.#switchboard = new Switchboard(parts, this.processChannels);
    this.probe = new Probe(() => this.#switchboard.ask(this.node, { op: "ping" }));
    this.#sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  }

  async open(): Promise<void> {
    if (this.settings.durableChannels.length > 0) jobsOf(this.#parts);
    await this.#switchboard.open();
    await Promise.all([this.ledger.renew(), this.probe.check()]);
  }

  get ready(): boolean {
    return this.probe.passing && !this.closed && (this.#parts.backend.connected?.() ?? true);
  }

  /** A getter, since it may hold a password and a layer may be logged. */
  get redisUrl(): string | undefined {
    return this.#parts.backend.redisUrl;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  get untyped(): this {
    return this;
  }

  get local(): LocalStats {
    return {
      channels: this.processChannels.size,
      groups: this.groups.size + this.roster.watched,
      memberships: this.groups.memberships,
      slots: this.ledger.slots,
      queued: this.processChannels.queued,
    };
  }

  send(channel: string, event: UntypedEvent, options?: SendOptions): Promise<void> {
    this.telemetry.published++;
    return tracePublish("send", channel, (trace) => this.#send(channel, event, options, trace));
  }

  async #send(
    channel: string,
    event: UntypedEvent,
    options?: SendOptions,
    trace?: TraceContext,
  ): Promise<void> {
    const owner = ownerOf(channel);
    const due = dueOf(options);
    if (due) {
      return owner === undefined
        ? this.fixedChannels.schedule(channel, { event, trace }, due, options?.id)
        : this.timers.set({ event, channel }, due, options?.id);
    }
    if (owner !== undefined) return this.#switchboard.send(owner, { event, channel });
    if (await this.fixedChannels.push(channel, this.#parts.codec.encodeMessage({ event, trace })))
      return;
    throw new ChannelFull(
      `Channel ${channel} is at its capacity of ${this.fixedChannels.capacityOf(channel)}; try later, or add workers`,
    );
  }

  async receive(
    channels: string | readonly string[],
    options: { readonly signal?: AbortSignal | undefined } = {},
  ): Promise<Received> {
    const sources = [channels]
      .flat()
      .map((channel) =>
        ownerOf(channel) === undefined
          ? this.fixedChannels.source(channel)
          : this.processChannels.mailbox(channel),
      );
    if (this.closed) for (const source of sources) source.wake();
    const [received] = sources.length > 0 ? await Source.takeFrom(sources, 1, options.signal) : [];
    if (!received) throw new InvalidName("receive() needs at least one channel");
    return received;
  }

  newChannel(prefix = this.channelPrefix): string {
    return this.processChannels.nameForMailbox(prefix);
  }

  async groupAdd(name: string, channel: string): Promise<void> {
    const group = groupName(name);
    const owner = ownerOf(channel);
    if (owner !== undefined) return this.#switchboard.ask(owner, { op: "add", group, channel });
    const ttlMs = Math.ceil(this.settings.groupExpirySeconds * 1000);
    return this.#parts.backend.bus.enrol(group, channel, ttlMs);
  }

  async groupDiscard(name: string, channel: string): Promise<void> {
    const group = groupName(name);
    const owner = ownerOf(channel);
    if (owner !== undefined) return this.#switchboard.ask(owner, { op: "discard", group, channel });
    return this.#parts.backend.bus.withdraw(group, channel);
  }

  groupSend(name: string, event: UntypedEvent, options?: GroupSendOptions): Promise<void> {
    this.telemetry.published++;
    return tracePublish("groupSend", name, (trace) => this.#groupSend(name, event, options, trace));
  }

  /** Not async, and nor is `#broadcast`: each would add a promise to every message of a chat. */
  #groupSend(
    name: string,
    event: UntypedEvent,
    options?: GroupSendOptions,
    trace?: TraceContext,
  ): Promise<void> {
    try {
      const group = groupName(name);
      const except = options?.except;
      if (except !== undefined) checkChannel(except);
      const key = options?.key;
      if (key !== undefined) checkKey(key);
      const message = { event, group, except, trace, key, history: options?.history };
      const due = dueOf(options);
      return due ? this.timers.set(message, due, options?.id) : this.#broadcast(group, message);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async cancelSend(channel: string, id: string): Promise<boolean> {
    checkKey(id);
    if (ownerOf(channel) === undefined) return this.fixedChannels.cancel(channel, id);
    return this.timers.cancel({ channel }, id);
  }

  async cancelGroupSend(group: string, id: string): Promise<boolean> {
    checkKey(id);
    return this.timers.cancel({ group: groupName(group) }, id);
  }

  /** Sends a delayed message whose time has come. */
  async #dispatch(message: Message): Promise<void> {
    const { group, channel = "" } = message;
    if (group !== undefined) return this.#broadcast(group, message);
    return this.#switchboard.send(ownerOf(channel) ?? "", message);
  }

  #broadcast(group: string, { event, except, trace, key, history }: Message): Promise<void> {
    const bytes = this.#parts.codec.encodeMessage(
      except || trace ? { event, except, trace } : { event },
    );
    return this.#parts.backend.bus
      .broadcast(group, bytes, { keep: history !== false, key })
      .then((fixed) =>
        fixed.length === 0 ? undefined : this.fixedChannels.pushToAll(fixed, bytes, group, except),
      );
  }

  async presence(group: string, options: PresenceOptions = {}): Promise<PresencePage> {
    return this.roster.list(groupName(group), options);
  }

  async flush(): Promise<void> {
    await this.#parts.backend.flush();
    // The ping comes back behind whatever was already on its way to a mailbox.
    await this.#switchboard.ask(this.node, { op: "ping" });
    this.processChannels.clearMailboxes();
    await this.ledger.renew();
  }

  stats(channels?: readonly string[]): Promise<LayerStats> {
    return gatherStats(this, this.#parts.backend.leases, channels);
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    clearInterval(this.#sweeper);
    this.groups.close();
    await Promise.all([this.timers.close(), this.ledger.close()]);
    await this.#parts.backend.close();
    // Whoever is waiting in `receive` wakes to find the layer closed.
    this.processChannels.clearMailboxes();
    this.fixedChannels.close();
  }

  #sweep(): void {
    this.processChannels.sweep();
    this.fixedChannels.sweep();
    this.revocations.sweep();
    this.groups.headChecks.sweep();
    void this.probe.check();
  }
}

export function coreOf(layer: Layer): ChannelLayer {
  if (layer instanceof ChannelLayer) return layer;
  throw new InvalidSetting("A layer must come from createLayer()");
}
