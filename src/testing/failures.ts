import { Disconnected, InvalidEvent, outcomeOf } from "../protocol/errors.js";
import type { Recorder } from "../telemetry/recorder.js";

/** Whether an error is a bug, and not an answer to the client such as `AtCapacity` or `NoRoute`. */
export function isFault(error: unknown): boolean {
  return outcomeOf(error).status === 500 || error instanceof InvalidEvent;
}

/** An app's errors, each held until it has been thrown at the test once. */
export class Failures {
  #held: unknown[] = [];
  #unwatch: (() => void) | undefined;

  constructor(readonly onError: () => void = () => {}) {}

  add(error: unknown): void {
    if (error instanceof Disconnected || this.#held.includes(error)) return;
    this.#held.push(error);
    this.onError();
  }

  get faulted(): boolean {
    return this.#held.some(isFault);
  }

  /** Throws the held errors that match, as one. */
  rethrow(matches: (error: unknown) => boolean = () => true): void {
    const due = this.#held.filter(matches);
    this.#held = this.#held.filter((error) => !matches(error));
    if (due.length === 1) throw due[0];
    if (due.length > 1) throw new AggregateError(due, `The app threw ${due.length} errors`);
  }

  forget(): void {
    this.#held = [];
  }

  /** Collects what is reported through the result, and the errors of the whole layer's relays. */
  observe(recorder: Recorder): Recorder {
    this.watch(recorder, "relay");
    return new Proxy(recorder, {
      get: (target, name) => {
        const member: unknown = Reflect.get(target, name);
        if (typeof member !== "function") return member;
        return (...args: unknown[]): unknown => {
          if (name === "failed" || name === "noticed") this.add(args[0]);
          return member.apply(target, args);
        };
      },
      set: (target, name, value) => Reflect.set(target, name, value),
    });
  }

  watch(recorder: Recorder, only?: "relay"): void {
    const watcher = (error: unknown, origin: string): void => {
      if (only === undefined || origin === only) this.add(error);
    };
    recorder.watchers.add(watcher);
    this.#unwatch = () => recorder.watchers.delete(watcher);
  }

  unwatch(): void {
    this.#unwatch?.();
  }
}
