import { once } from "node:events";
import { createServer } from "node:net";

// Each of the two test workers counts through a range of its own, above the local cluster's, so a
// port that is not bound yet is not handed out again.
const COUNT = 1300;
const FIRST = 30_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 2) * COUNT;
let next = Math.floor(Math.random() * COUNT);

/**
 * A free port for a program that cannot pick its own. It lies below the range from which the kernel
 * numbers outgoing connections, so it also stays free while that program restarts.
 */
export async function freePort() {
  for (;;) {
    const port = FIRST + (next++ % COUNT);
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}
