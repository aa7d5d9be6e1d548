import { setTimeout as sleep } from "node:timers/promises";
import { settlesWithin } from "../protocol/promises.js";
import type { Listener } from "./engine.js";
import type { Host } from "./host.js";
import { HttpExchange } from "./http-exchange.js";

const STEP_MS = 50;

/** Few clients need not be spread far: this many may leave in each step whatever the drain time. */
const MIN_PER_STEP = 5;

/** The part of the drain time over which clients leave. The rest is for their handlers to end. */
const SPREAD = 0.8;

/** Time for the last close frames to reach their clients, which a cut could overtake. */
const LINGER_MS = 200;

/** Stops a node so that no connect is refused, no request is cut and no herd of clients returns. */
export async function drain(host: Host, listener: Listener, seconds: number): Promise<void> {
  host.draining = true;
  await sleep(host.settings.drainDelaySeconds * 1000);
  listener.stop();
  const started = performance.now();
  const left = (part: number): number => started + seconds * 1000 * part - performance.now();
  // A connection that was accepted a moment ago has yet to send its request.
  await sleep(STEP_MS);
  let lastClosed = Number.NEGATIVE_INFINITY;
  const told = new WeakSet<object>();

  while (host.served.size > 0 && left(1) > 0) {
    const steps = Math.floor(left(SPREAD) / STEP_MS);
    // A request is left to finish for as long as there is time. An endless stream or a socket never would.
    const due = [...host.served].filter(
      (served) =>
        !told.has(served) && (steps < 1 || !(served instanceof HttpExchange) || served.endless),
    );
    for (const served of due.slice(
      0,
      Math.max(MIN_PER_STEP, Math.ceil(due.length / Math.max(1, steps))),
    )) {
      told.add(served);
      served.drain();
      lastClosed = performance.now();
    }
    await sleep(STEP_MS);
  }

  for (const served of host.served) served.drain();
  if (!(await settlesWithin(host.idle(), LINGER_MS))) {
    host.runtime.telemetry.log.warn(
      { count: host.served.size },
      "handlers outlasted the drain time",
    );
  }
  await sleep(Math.max(0, lastClosed + LINGER_MS - performance.now()));
  listener.destroy();
  await Promise.all(host.cleanUps.map((cleanUp) => cleanUp()));
}
