import { setTimeout as delay } from "node:timers/promises";

const PATIENCE_MS = 30_000;

/** Settles as `promise` does, or rejects with what was being waited for. */
export function within(awaited, promise, ms = PATIENCE_MS) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`waited ${ms} ms for ${awaited}`)), ms);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export async function until(awaited, holds, everyMs = 5) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`waited ${PATIENCE_MS} ms for ${awaited}`);
    await delay(everyMs);
  }
}
