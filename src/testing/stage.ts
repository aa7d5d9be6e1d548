import { inspect } from "node:util";
import type { App } from "../protocol/app.js";
import { MillraceError } from "../protocol/errors.js";
import type { Layer } from "../protocol/layer.js";
import { type Deferred, DONE, deferred, settlesWithin } from "../protocol/promises.js";
import { openRuntime, type Runtime, type RuntimeOptions } from "../runtime/runtime.js";
import { Failures, isFault } from "./failures.js";
import type { Output } from "./output.js";

const TIMEOUT_MS = 2000;
const QUIET_MS = 100;

export interface CommunicatorOptions extends RuntimeOptions {
  /** How long any wait may take, unless the call names another time. Default: 2000. */
  readonly timeoutMs?: number | undefined;
}

/** The app did not do what the test waited for in time. The message says what that was. */
export class TimedOut extends MillraceError {}

const parents = new WeakMap<CommunicatorOptions, Stage>();

/** Has the stage that is made of these options use `parent`'s layers, state and lifespan. */
export function under<Options extends CommunicatorOptions>(
  parent: Stage,
  options: Options,
): Options {
  parents.set(options, parent);
  return options;
}

/** What one communicator or client stands on: a runtime, the app's errors, and waits on both. */
export class Stage {
  readonly failures = new Failures(() => this.changed());
  readonly timeoutMs: number;
  readonly #app: App;
  readonly #options: CommunicatorOptions;
  readonly #parent: Stage | undefined;
  #opening: Promise<Runtime> | undefined;
  #runtime: Runtime | undefined;
  #change: Deferred<void> | undefined;
  #closed = false;

  /** `app` is the one whose lifespan is run. */
  constructor(app: App, options: CommunicatorOptions) {
    this.timeoutMs = options.timeoutMs ?? TIMEOUT_MS;
    this.#app = app;
    this.#parent = parents.get(options);
    this.#options = { logLevel: "warn", drainSeconds: this.timeoutMs / 1000, ...options };
  }

  get layer(): Layer {
    const layer = this.#runtime?.layer ?? this.#options.layer;
    if (typeof layer === "object") return layer;
    throw new MillraceError("The layer is not open yet: await connect() or start() first");
  }

  async open(): Promise<Runtime> {
    if (this.#closed) throw new MillraceError("This communicator is closed: make a new one");
    this.#opening ??= this.#parent ? this.#borrow(this.#parent) : this.#openOwn();
    this.#runtime = await this.#opening;
    return this.#runtime;
  }

  #openOwn(): Promise<Runtime> {
    return openRuntime(watchShutdown(this.#app, this.failures), this.#options, (real) =>
      this.failures.observe(real),
    );
  }

  async #borrow(parent: Stage): Promise<Runtime> {
    const runtime = await parent.open();
    const telemetry = this.failures.observe(runtime.layer.telemetry);
    return { ...runtime, telemetry, close: () => DONE };
  }

  /** Has every wait look again. */
  readonly changed = (): void => {
    this.#change?.resolve();
    this.#change = undefined;
  };

  /** Waits for a promise. On a timeout, an error of the app is the better explanation. */
  async within<T>(what: string, promise: Promise<T>, ms = this.timeoutMs): Promise<T> {
    return (await settlesWithin(promise, ms)) ? promise : this.timeOut(what, ms);
  }

  /** Waits until `find` gives a value. It is asked again after each `changed`. */
  async until<T>(what: string, find: () => T | undefined, ms = this.timeoutMs): Promise<T> {
    return (await this.#look(find, ms)) ?? this.timeOut(what, ms);
  }

  timeOut(what: string, ms: number): never {
    this.failures.rethrow();
    throw new TimedOut(`Waited ${ms} ms for ${what}`);
  }

  /** The next item. If none is there, an error of the app ends the wait. */
  async next<Item>(what: string, output: Output<Item>, ms?: number): Promise<Item> {
    for (;;) {
      const due = (): true | undefined =>
        !output.empty || output.ended || this.failures.faulted ? true : undefined;
      await this.until(what, due, ms);
      // What the app sent before it threw is still in the outbox, until the end of this turn.
      if (output.empty) await new Promise(setImmediate);
      const item = output.shift();
      if (item !== undefined) return item;
      this.failures.rethrow(output.ended ? undefined : isFault);
      if (output.ended) throw new MillraceError(`Waited for ${what}, but ${output.ended}`);
    }
  }

  /** Throws if there is an item, or one comes within `ms`. */
  async nothing<Item>(from: string, output: Output<Item>, ms = QUIET_MS): Promise<void> {
    const item = await this.#look(() => output.shift(), ms);
    this.failures.rethrow(isFault);
    if (item !== undefined)
      throw new MillraceError(`Expected nothing from ${from}, but got ${inspect(item)}`);
  }

  /** Runs `leave`, shuts down whatever that does, and throws the errors that no call has thrown. */
  async close(leave: () => Promise<unknown>, counts = isFault): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    // A failure to open has been thrown at whoever asked for it.
    const runtime = await this.#opening?.catch(() => undefined);
    try {
      await leave();
    } finally {
      await runtime?.close();
      this.failures.unwatch();
    }
    this.failures.rethrow(counts);
  }

  async #look<T>(find: () => T | undefined, ms: number): Promise<T | undefined> {
    const deadline = performance.now() + ms;
    for (;;) {
      const found = find();
      const left = deadline - performance.now();
      if (found !== undefined || left <= 0) return found;
      this.#change ??= deferred();
      await settlesWithin(this.#change.promise, left);
    }
  }
}

/** A server only logs a failed shutdown. */
export function watchShutdown(app: App, failures: Failures): App {
  return (scope, receive, send) =>
    app(scope, receive, (event) => {
      if (event.type === "lifespan.shutdown.failed")
        failures.add(new MillraceError(`The app failed to shut down: ${event.message}`));
      return send(event);
    });
}
