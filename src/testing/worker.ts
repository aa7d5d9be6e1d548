import { setTimeout as sleep } from "node:timers/promises";
import type { App } from "../protocol/app.js";
import type { DeadLetter, Layer, Received, SendOptions } from "../protocol/layer.js";
import type { LayerEvent } from "../protocol/layer-events.js";
import type { Options } from "../settings/setting.js";
import { consume, type workerSettings } from "../worker/worker.js";
import { Output } from "./output.js";
import { type CommunicatorOptions, Stage } from "./stage.js";

const POLL_MS = 2;

export interface WorkerCommunicatorOptions
  extends CommunicatorOptions,
    Options<typeof workerSettings> {
  /** Groups whose events `receive` gives. */
  readonly groups?: readonly string[] | undefined;
}

/** A real worker on one fixed channel, with the test as the sender of its jobs. */
export class WorkerCommunicator {
  readonly #app: App;
  readonly #channel: string;
  readonly #options: WorkerCommunicatorOptions;
  readonly #stage: Stage;
  readonly #output: Output<Received>;
  readonly #leaving = new AbortController();
  #starting: Promise<void> | undefined;
  #stop: (() => Promise<void>) | undefined;
  #replyChannel: string | undefined;
  #begun = 0;
  #ended = 0;

  constructor(app: App, channel: string, options: WorkerCommunicatorOptions = {}) {
    this.#app = app;
    this.#channel = channel;
    this.#options = options;
    this.#stage = new Stage(app, options);
    this.#output = new Output(this.#stage.changed);
  }

  get layer(): Layer {
    return this.#stage.layer;
  }

  /** A channel whose events `receive` gives, for a job to name as the place for its answer. */
  get replyChannel(): string {
    this.#replyChannel ??= this.layer.newChannel();
    return this.#replyChannel;
  }

  /** Starts the worker, which any other call does too. */
  start(): Promise<void> {
    this.#starting ??= this.#start();
    return this.#starting;
  }

  /** Queues a job, now or for later. */
  async send(event: LayerEvent, options?: SendOptions): Promise<void> {
    await this.start();
    await this.layer.send(this.#channel, event, options);
  }

  /** The durable jobs that have been given up so far. */
  async deadLetters(): Promise<readonly DeadLetter[]> {
    await this.start();
    return this.layer.deadLetters.list(this.#channel);
  }

  /** The next event that was sent to `replyChannel` or to one of `groups`. */
  async receive(timeoutMs?: number): Promise<LayerEvent> {
    await this.start();
    const what = `an event from the worker of ${this.#channel}`;
    return (await this.#stage.next(what, this.#output, timeoutMs)).event;
  }

  /** Rejects if an event is waiting, or comes within `ms` (100). */
  async receiveNothing(ms?: number): Promise<void> {
    await this.start();
    await this.#stage.nothing(`the worker of ${this.#channel}`, this.#output, ms);
  }

  /** Waits until no job is queued, delayed or in hand, and throws what a job threw. */
  async wait(timeoutMs?: number): Promise<void> {
    await this.start();
    await this.#idle(true, timeoutMs);
    this.#stage.failures.rethrow();
  }

  /** Lets the jobs that are due finish and stops the worker. Throws any error not yet thrown. */
  close(): Promise<void> {
    const leave = async (): Promise<void> => {
      await this.#starting?.catch(() => {});
      try {
        if (this.#stop) await this.#idle(false);
      } finally {
        await this.#stop?.();
        this.#leaving.abort();
        for (const group of this.#stop ? (this.#options.groups ?? []) : [])
          await this.layer.groupDiscard(group, this.replyChannel);
      }
    };
    // A job has no client to refuse, so every error of one counts.
    return this.#stage.close(leave, () => true);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #start(): Promise<void> {
    const runtime = await this.#stage.open();
    for (const group of this.#options.groups ?? [])
      await this.layer.groupAdd(group, this.replyChannel);
    const counted: App = async (scope, receive, send) => {
      this.#begun++;
      try {
        await this.#app(scope, receive, send);
      } finally {
        this.#ended++;
      }
    };
    this.#stop = await consume(counted, runtime, { ...this.#options, channels: [this.#channel] });
    void this.#listen();
  }

  async #listen(): Promise<void> {
    const { signal } = this.#leaving;
    try {
      for (;;) this.#output.push(await this.layer.receive(this.replyChannel, { signal }), 0);
    } catch (error) {
      if (!signal.aborted) this.#stage.failures.add(error);
      this.#output.end("the worker has stopped");
    }
  }

  async #idle(withDelayed: boolean, ms = this.#stage.timeoutMs): Promise<void> {
    const deadline = performance.now() + ms;
    for (;;) {
      const ended = this.#ended;
      const { channels } = await this.layer.stats([this.#channel]);
      const { depth = 0, held = 0, delayed = 0 } = channels[this.#channel] ?? {};
      // A job that was taken just before the count has begun by the end of this pause.
      await sleep(POLL_MS);
      if (depth + held + (withDelayed ? delayed : 0) === 0 && this.#begun === ended) return;
      if (performance.now() < deadline) continue;
      const left = `${this.#begun - this.#ended} in hand, ${depth} queued${delayed > 0 ? `, ${delayed} delayed` : ""}`;
      this.#stage.timeOut(`the jobs of ${this.#channel} to end (${left})`, ms);
    }
  }
}
