import { deferred } from "../protocol/promises.js";
import type { Logger } from "../protocol/telemetry.js";

interface Started {
  readonly log: Logger;
  close(): Promise<void>;
}

/** Resolves to the first signal to stop. A second one of the keyboard's kind ends the process. */
function stopSignal(): Promise<NodeJS.Signals> {
  const first = deferred<NodeJS.Signals>();
  let since: number | undefined;
  function receive(signal: NodeJS.Signals): void {
    since ??= performance.now();
    first.resolve(signal);
    // One Ctrl-C arrives twice under npm, which passes on what the terminal has already sent.
    if (signal === "SIGINT" && performance.now() - since > 500) process.exit(130);
  }
  process.on("SIGTERM", receive).on("SIGINT", receive);
  return first.promise;
}

/**
 * Starts a process's work, keeps it alive through stray errors, and stops it in good order on a
 * signal. A signal during `start` waits for it to end, since jobs may be in hand by then.
 */
export async function supervise(start: () => Promise<Started>): Promise<never> {
  // A failed write would otherwise be logged as a stray error, which would fail again, for ever.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  const stop = stopSignal();
  const { log, close } = await start();
  process.on("unhandledRejection", (err) =>
    log.error({ err }, "a promise was rejected, and nothing awaited it"),
  );
  process.on("uncaughtException", (err) =>
    log.error({ err }, "an error was thrown outside any handler"),
  );
  // pm2's `wait_ready` waits for this.
  process.send?.("ready");

  log.info({ signal: await stop }, "stopping");
  try {
    await close();
  } catch (err) {
    log.error({ err }, "could not stop in good order");
    process.exit(1);
  }
  process.exit(0);
}
