import type { LayerEvent, UntypedEvent } from "./layer-events.js";
import type { DropReason } from "./telemetry.js";

/** What an OpenTelemetry propagator wrote, such as `traceparent`. */
export type TraceContext = Readonly<Record<string, string>>;

/** A message taken from a channel. */
export interface Received<E = LayerEvent> {
  readonly channel: string;
  readonly event: E;
  /** The group that it was sent to, if it was. */
  readonly group?: string | undefined;
  /** How often a worker has put it back, if one has. */
  readonly retries?: number | undefined;
  /** On a fixed channel, the context of the publish, if its sender was tracing. */
  readonly trace?: TraceContext | undefined;
}

export interface SendOptions {
  /** In an `atomic` consumer, sends now and not when the handler ends. */
  readonly immediately?: boolean | undefined;
  /** Keeps the event in the backend, and delivers it once, this much later. */
  readonly delaySeconds?: number | undefined;
  /** The same for a time, by the backend's clock. One in the past means now. */
  readonly at?: Date | undefined;
  /** Names a delayed send, so that it can be cancelled. It replaces a waiting one of that name. */
  readonly id?: string | undefined;
}

export interface GroupSendOptions extends SendOptions {
  /** A member to leave out, usually the sender's own channel. */
  readonly except?: string | undefined;
  /** False keeps the event out of the group's history, so that whoever misses it is not told. */
  readonly history?: boolean | undefined;
  /** An idempotency key. A send is dropped if the group has seen its key in the last five minutes. */
  readonly key?: string | undefined;
}

export interface PresenceOptions {
  /** The `next` of the page before. */
  readonly after?: string | undefined;
  /** Up to 1000. Default: 100. */
  readonly limit?: number | undefined;
}

export interface PresencePage {
  /** How many are present in all. */
  readonly count: number;
  /** In the order of their ids. */
  readonly members: readonly { readonly id: string; readonly meta: unknown }[];
  /** Set if there are more. */
  readonly next: string | undefined;
}

export interface ChannelStats {
  /** Unread messages. */
  readonly depth: number;
  /** How long the oldest of them has waited. */
  readonly oldestSeconds: number;
  readonly capacity: number;
  /** Messages that are not due yet, retries included. */
  readonly delayed: number;
  /** Durable jobs in workers' hands. */
  readonly held: number;
  readonly dead: number;
}

/** A durable job that will not be tried again unless it is requeued. */
export interface DeadLetter {
  readonly id: string;
  /** When it was given up. */
  readonly at: Date;
  readonly retries: number;
  /** What went wrong at the last try. */
  readonly reason: string;
  /** Undefined if this process cannot decode it. */
  readonly event: UntypedEvent | undefined;
}

/** Each durable channel's dead letters. `requeue` and `delete` resolve to how many they found. */
export interface DeadLetters {
  /** Oldest first: 100, or `limit` up to 1000. */
  list(
    channel: string,
    options?: { readonly offset?: number | undefined; readonly limit?: number | undefined },
  ): Promise<readonly DeadLetter[]>;
  /** Has them run again, with all their retries. */
  requeue(channel: string, ids: readonly string[] | "all"): Promise<number>;
  delete(channel: string, ids: readonly string[] | "all"): Promise<number>;
}

/** What a live process last said of itself. Counts are totals since it started. */
export interface NodeStats {
  readonly id: string;
  readonly host: string;
  readonly pid: number;
  readonly sockets: number;
  /** The fixed channels that it reads. */
  readonly channels: readonly string[];
  /** When it said so, in epoch milliseconds by its own clock. Take rates between two of these. */
  readonly at: number;
  /** WebSocket messages from clients. */
  readonly messagesIn: number;
  /** WebSocket messages written to clients. */
  readonly messagesOut: number;
  /** Jobs that have ended, well or not. */
  readonly jobs: number;
  /** Messages dropped, for any reason. */
  readonly drops: number;
  /** Sockets that it denied, or closed with an error code. */
  readonly refusals: number;
  /** Resident memory. */
  readonly memoryBytes: number;
  /** The worst event-loop lag of about the last five seconds. */
  readonly lagSeconds: number;
  /** The last round trip through the layer that succeeded. */
  readonly roundTripSeconds: number;
}

/** What one process holds in the layer. All of it is zero once its clients have left. */
export interface LocalStats {
  readonly channels: number;
  readonly groups: number;
  readonly memberships: number;
  readonly slots: number;
  readonly queued: number;
}

export interface LayerStats {
  readonly local: LocalStats;
  /** This process's drops since it started. */
  readonly dropped: Readonly<Partial<Record<DropReason, number>>>;
  /** Every live process on the layer. */
  readonly nodes: readonly NodeStats[];
  /** The fixed channels that were asked for, or else all that a live process reads. */
  readonly channels: Readonly<Record<string, ChannelStats>>;
}

/** Small values that every process sees, each with a time to live. */
export interface Store {
  get(key: string): Promise<unknown>;
  set(key: string, value: unknown, ttlSeconds: number): Promise<void>;
  /** Sets a key only if it has no value, and resolves to whether it did. One of many callers wins. */
  add(key: string, value: unknown, ttlSeconds: number): Promise<boolean>;
  delete(key: string): Promise<void>;
}

/** The channel layer. Delivery is at most once, unless a channel is durable, and in order from one sender. */
export interface Layer<E = LayerEvent> {
  /** This process's id on the layer. */
  readonly node: string;
  /** Whether a message recently made a round trip through the backend. */
  readonly ready: boolean;
  /** Whether the backend can keep a group's history. */
  readonly keepsHistory: boolean;
  /** Whether the backend has durable channels and delayed sends. */
  readonly keepsJobs: boolean;
  readonly store: Store;
  readonly deadLetters: DeadLetters;
  /** The same layer without the app's event types, for events that come from outside it. */
  readonly untyped: Layer<UntypedEvent>;

  /** Sends to one channel. Never waits for room: a full fixed channel throws `ChannelFull`. */
  send(channel: string, event: E, options?: SendOptions): Promise<void>;
  /**
   * Waits for a message on any of the channels, serving them in turn. An abort loses nothing: if
   * a message is already on its way from the backend, it is returned instead.
   */
  receive(
    channels: string | readonly string[],
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<Received<E>>;
  /** Names a channel that any process can send to and only this one can read. */
  newChannel(prefix?: string): string;

  /** Adds any process's channel to a group. The next `groupSend` reaches it. */
  groupAdd(group: string, channel: string): Promise<void>;
  groupDiscard(group: string, channel: string): Promise<void>;
  /** Sends to every member of a group. A full member is skipped and counted, never thrown. */
  groupSend(group: string, event: E, options?: GroupSendOptions): Promise<void>;
  /** Cancels the delayed `send` with this id. False means that it has gone out, or never was. */
  cancelSend(channel: string, id: string): Promise<boolean>;
  /** The same for a delayed `groupSend`. */
  cancelGroupSend(group: string, id: string): Promise<boolean>;
  /** Counts and lists those that joined a group with `presence`, across the cluster. */
  presence(group: string, options?: PresenceOptions): Promise<PresencePage>;

  /** Deletes what is stored under this layer's prefix, and empties this process's `newChannel`s. */
  flush(): Promise<void>;
  stats(channels?: readonly string[]): Promise<LayerStats>;
  /** Gives up this process's slots and its links to the backend. */
  close(): Promise<void>;
}
