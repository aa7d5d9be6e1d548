import type { Closure } from "../protocol/close-codes.js";

/** `retrying` lasts from the loss of a connection until the next is open. `closed` is final. */
export type State = "connecting" | "open" | "retrying" | "closed";

/** `reconnect` is the client's own finding: it came back with no position to resume from. */
export type GapReason = "outage" | "history" | "overflow" | "error" | "reconnect";

interface DataEvents<Incoming> {
  /** A text frame, parsed if it is JSON. */
  message: [message: Incoming];
  binary: [bytes: Uint8Array];
  /** Messages may have been lost at this point. */
  gap: [reason: GapReason];
}

export interface ClientEvents<Incoming> extends DataEvents<Incoming> {
  /** `retrying` comes after each failed attempt. It and `closed` say why. */
  state: [state: State, closure?: Closure];
}

export interface StreamEvents<Incoming> extends DataEvents<Incoming> {
  /** The node ended this stream alone. It opens again with the next connection. */
  close: [closure: Closure];
}

interface Endpoint<Events extends Record<keyof Events, unknown[]>, Outgoing> {
  /** Returns a function that removes the listener. */
  on<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): () => void;
  /**
   * Sends text or bytes as they are, and anything else as JSON. It resolves once the node's
   * handler has finished, and otherwise rejects with `SendFailed`.
   */
  send(value: Outgoing | Uint8Array | ArrayBuffer): Promise<void>;
}

/** One stream of a `multiplex` app. */
export type Stream<Incoming = unknown, Outgoing = unknown> = Endpoint<
  StreamEvents<Incoming>,
  Outgoing
>;

/** A connection that comes back by itself, from where it was. */
export interface Client<Incoming = unknown, Outgoing = unknown>
  extends Endpoint<ClientEvents<Incoming>, Outgoing> {
  readonly state: State;
  /** Takes this stream's frames, which no longer reach the client's own listeners. */
  stream<In = unknown, Out = unknown>(name: string): Stream<In, Out>;
  /** Stops for good, and rejects every send that has not been acknowledged. */
  close(): void;
}

/** What the client needs of a WebSocket. The standard one and that of `ws` both have it. */
export interface SocketLike {
  binaryType: string;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "close", listener: (event: Closure) => void): void;
  addEventListener(type: "open" | "error", listener: (event: object) => void): void;
  send(data: string | Uint8Array<ArrayBuffer>): void;
  close(code?: number): void;
  terminate?(): void;
}

export interface ClientOptions {
  /** Sent as `?token=`. A function is called at the start, and again after each 4001. */
  readonly token?: string | null | (() => string | Promise<string>) | undefined;
  /** Default: the global one in a browser, and `ws` in Node. */
  readonly WebSocket?: (new (url: string, protocol: string) => SocketLike) | undefined;
  /** The first wait before a reconnect. It doubles, to 20 times as much. Default: 250. */
  readonly retryMs?: number | undefined;
  /** The silence after which the link is pinged. Default: 10,000. */
  readonly pingMs?: number | undefined;
  /** How long a token with its handshake, or a ping's answer, may take. Default: 10,000. */
  readonly timeoutMs?: number | undefined;
  /** Sends that may await their acknowledgement. Default: 1000. */
  readonly maxQueue?: number | undefined;
  /** Frames a second, with a burst of as many. Each 4029 halves it. Default: 80. */
  readonly sendRate?: number | undefined;
  /** How long a send is tried. Default: 300,000, for which a group remembers a key. */
  readonly sendTimeoutMs?: number | undefined;
}
