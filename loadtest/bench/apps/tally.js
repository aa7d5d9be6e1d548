import { createServer } from "node:net";

export const BATCH = 200;
export const TEXT = "x".repeat(100);

/**
 * Makes the handler of the benchmark's jobs. After each batch, whoever is connected to `port` is
 * told how many have run with none missing before them.
 */
export function tally(port) {
  const listeners = new Set();
  createServer({ noDelay: true }, (socket) => {
    listeners.add(socket.on("error", () => {}).on("close", () => listeners.delete(socket)));
    socket.resume();
  }).listen(port, "127.0.0.1");

  const early = new Set();
  let done = 0;
  return ({ n, text }) => {
    if (text !== TEXT) throw new Error(`Job ${n} came with the wrong text`);
    if (n >= done) early.add(n);
    while (early.delete(done))
      if (++done % BATCH === 0) for (const socket of listeners) socket.write(`${done}\n`);
  };
}
