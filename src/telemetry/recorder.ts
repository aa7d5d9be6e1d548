import { Disconnected, outcomeOf } from "../protocol/errors.js";
import type { DropReason, Logger, Telemetry } from "../protocol/telemetry.js";

const QUIET_MS = 5000;

/** Ordinary when clients come and go, so not worth a warning. */
const ROUTINE: ReadonlySet<DropReason> = new Set(["closed", "channel_gone"]);

/** One process's log and counters. The counters are plain numbers, to keep the hot path cheap. */
export class Recorder implements Telemetry {
  readonly drops: Partial<Record<DropReason, number>> = {};
  sockets = 0;
  /** Told of every error of an app, which the log may leave out. A relay's has no one connection. */
  readonly watchers = new Set<(error: unknown, origin: "handler" | "relay") => void>();
  readonly #quietUntil = new Map<string, number>();

  constructor(readonly log: Logger) {}

  dropped(reason: DropReason, count = 1, detail?: object): void {
    if (count === 0) return;
    if (reason === "handler_failed" && detail && "err" in detail)
      for (const watcher of this.watchers) watcher(detail.err, "relay");
    const total = (this.drops[reason] ?? 0) + count;
    this.drops[reason] = total;
    if (!this.#due(reason)) return;
    this.log[ROUTINE.has(reason) ? "debug" : "warn"](
      { ...detail, reason, total },
      "messages dropped",
    );
  }

  /** Logs an error that left an app. A refusal or an outage is not the app's fault, and repeats. */
  failed(error: unknown, detail: object): void {
    if (error instanceof Disconnected) return;
    this.noticed(error);
    const { status, reason } = outcomeOf(error);
    if (status === 500) this.log.error({ ...detail, err: error }, "a handler threw");
    else if (status < 500) this.log.debug({ ...detail, err: error }, "a client was refused");
    else if (this.#due(reason)) this.log.warn({ ...detail, err: error }, reason);
  }

  /** Tells the watchers of an error that the caller logs in its own words. */
  noticed(error: unknown): void {
    for (const watcher of this.watchers) watcher(error, "handler");
  }

  #due(subject: string): boolean {
    const now = performance.now();
    if (now < (this.#quietUntil.get(subject) ?? 0)) return false;
    this.#quietUntil.set(subject, now + QUIET_MS);
    return true;
  }
}
