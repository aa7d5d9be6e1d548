import type { Writable } from "node:stream";
import { Redis } from "ioredis";
import { LayerUnavailable, messageOf } from "../../protocol/errors.js";
import type { BackendContext } from "../backend.js";
import type { Address } from "./address.js";
import { type ScriptName, scripts } from "./scripts.js";

// What may wait for a Redis that answers, but more slowly than it is asked.
const MAX_UNANSWERED = 200_000;
const MAX_UNWRITTEN_BYTES = 256 * 1024 * 1024;

export type Argument = string | number | Buffer;

type ScriptMethods = Record<string, (...args: Argument[]) => Promise<unknown>>;

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * One connection to Redis that reconnects for ever, fails fast while it is down and never sends
 * a command twice. The commands of one event-loop turn go out in one write.
 */
export class Link {
  readonly redis: Redis;
  readonly #label: string;
  readonly #heartbeat: NodeJS.Timeout;
  #unanswered = 0;
  #corked: Writable | undefined;
  #turnEnding = false;
  #deferred: (() => void) | undefined;
  #lastError: unknown;
  #state: "new" | "up" | "down" | "closed" = "new";

  constructor(address: Address, context: BackendContext, onReconnect: () => void) {
    const { timeoutMs, log } = context;
    this.#label = `Redis at ${address.label}`;
    this.redis = new Redis({
      ...address.options,
      scripts,
      protocol: 2,
      lazyConnect: true,
      maintNotifications: "disabled",
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      // Rejects the commands in flight as soon as the connection closes.
      maxRetriesPerRequest: 0,
      connectTimeout: timeoutMs,
      socketTimeout: timeoutMs,
      disconnectTimeout: 100,
      retryStrategy: (attempt) => Math.min(50 * 2 ** attempt, 1000) * (0.5 + Math.random() / 2),
      // A master that has become a replica takes no writes until the client finds the new one.
      reconnectOnError: (error) => error.message.includes("READONLY"),
    });
    this.redis.on("error", (error) => {
      this.#lastError = error;
    });
    this.redis.on("close", () => {
      if (this.#state !== "up") return;
      this.#state = "down";
      log.warn({ err: this.#lastError }, `lost a connection to ${this.#label}`);
      context.interrupted();
    });
    this.redis.on("ready", () => {
      this.#lastError = undefined;
      if (this.#state !== "down") return;
      this.#state = "up";
      log.info({}, `regained a connection to ${this.#label}`);
      onReconnect();
    });
    // `socketTimeout` runs only after a write, so an idle link would never find itself half-open.
    this.#heartbeat = setInterval(
      () => this.call((redis) => redis.ping()).catch(() => {}),
      Math.min(1000, timeoutMs / 2),
    ).unref();
  }

  async connect(): Promise<void> {
    try {
      await this.redis.connect();
      // A refused SELECT is only reported, and would leave the link on database 0.
      if (this.redis.options.db) await this.redis.select(this.redis.options.db);
      this.#state = "up";
    } catch (error) {
      throw this.#unavailable(this.#lastError ?? error);
    }
  }

  call<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    this.#runDeferred();
    const { redis } = this;
    if (this.#state === "closed")
      return Promise.reject(new LayerUnavailable("The layer is closed"));
    if (redis.status !== "ready") {
      return Promise.reject(this.#unavailable(this.#lastError ?? new Error("not connected")));
    }
    if (this.#unanswered >= MAX_UNANSWERED || redis.stream.writableLength > MAX_UNWRITTEN_BYTES) {
      return Promise.reject(this.#unavailable(new Error("too many commands are waiting for it")));
    }
    this.#cork();
    this.#unanswered++;
    return command(redis).then(this.#answered, this.#failed);
  }

  /** Lets a caller gather calls of its own until the turn ends, without being overtaken by another. */
  beforeNextCall(send: () => void): void {
    this.#runDeferred();
    this.#deferred = send;
    this.#awaitTurnEnd();
  }

  /** Runs a script. Strings in its reply, whose shape the caller states, come as bytes. */
  script<Reply>(
    name: ScriptName,
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<Reply> {
    return this.call((redis) => {
      // ioredis adds a method for each script, which its types cannot know of.
      const method = (redis as unknown as ScriptMethods)[`millrace_${name}Buffer`];
      return method?.call(redis, keys.length, ...keys, ...args) as Promise<Reply>;
    });
  }

  /** Starts afresh, for a connection whose state in Redis is no longer known. */
  reconnect(): void {
    if (this.redis.status === "ready") this.redis.stream.destroy();
  }

  /** Waits for the commands in flight, which have their deadline. */
  async close(): Promise<void> {
    clearInterval(this.#heartbeat);
    const drained = this.call((redis) => redis.ping()).catch(() => {});
    this.#state = "closed";
    await drained;
    this.redis.disconnect();
  }

  readonly #answered = <T>(reply: T): T => {
    this.#unanswered--;
    return reply;
  };

  readonly #failed = (error: unknown): never => {
    this.#unanswered--;
    const cutOff = error instanceof Error && error.name === "MaxRetriesPerRequestError";
    throw this.#unavailable(
      cutOff ? (this.#lastError ?? new Error("the connection closed")) : error,
    );
  };

  #runDeferred(): void {
    const send = this.#deferred;
    this.#deferred = undefined;
    send?.();
  }

  #cork(): void {
    if (this.#corked) return;
    this.#corked = this.redis.stream;
    this.#corked.cork();
    this.#awaitTurnEnd();
  }

  #awaitTurnEnd(): void {
    if (this.#turnEnding) return;
    this.#turnEnding = true;
    setImmediate(() => {
      this.#runDeferred();
      this.#corked?.uncork();
      this.#corked = undefined;
      this.#turnEnding = false;
    });
  }

  #unavailable(cause: unknown): LayerUnavailable {
    // ioredis hangs a failed command's arguments on its error, and those are users' messages.
    if (cause instanceof Error) Reflect.deleteProperty(cause, "command");
    return new LayerUnavailable(`${this.#label} is unavailable: ${messageOf(cause)}`, { cause });
  }
}
