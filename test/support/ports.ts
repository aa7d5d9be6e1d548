import { once } from "node:events";
import { createServer } from "node:net";

/**
 * A free port for a program that cannot pick its own. It lies below the range from which the kernel
 * numbers outgoing connections, so it also stays free while that program restarts.
 */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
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
