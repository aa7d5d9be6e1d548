const TICK_MS = 100;

/** Five seconds, which is longer than the default time between two renewals of a lease. */
const KEPT_TICKS = 50;

let lateness: number[] | undefined;

function watch(): number[] {
  const recent: number[] = [];
  let last = performance.now();
  setInterval(() => {
    const now = performance.now();
    if (recent.push(now - last - TICK_MS) > KEPT_TICKS) recent.shift();
    last = now;
  }, TICK_MS).unref();
  return recent;
}

/** The most that a timer has lately run late. The first call starts the process's one watch. */
export function loopLagSeconds(): number {
  lateness ??= watch();
  return Math.max(0, ...lateness) / 1000;
}
