import type { Logger } from "../protocol/telemetry.js";

/**
 * Keeps a started process alive through stray errors, and stops it in good order on a signal.
 * A second signal of the keyboard's kind ends it at once.
 */
export function supervise(log: Logger, close: () => Promise<void>): void {
  process.on("unhandledRejection", (err) =>
    log.error({ err }, "a promise was rejected, and nothing awaited it"),
  );
  process.on("uncaughtException", (err) =>
    log.error({ err }, "an error was thrown outside any handler"),
  );

  let stoppingSince: number | undefined;
  function stop(signal: NodeJS.Signals): void {
    if (stoppingSince !== undefined) {
      // One Ctrl-C arrives twice under npm, which passes on what the terminal has already sent.
      if (signal === "SIGINT" && performance.now() - stoppingSince > 500) process.exit(130);
      return;
    }
    stoppingSince = performance.now();
    log.info({ signal }, "stopping");
    close().then(
      () => process.exit(0),
      (err) => {
        log.error({ err }, "could not stop in good order");
        process.exit(1);
      },
    );
  }
  process.on("SIGTERM", stop).on("SIGINT", stop);
  // pm2's `wait_ready` waits for this.
  process.send?.("ready");
}
