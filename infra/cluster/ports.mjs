import { once } from "node:events";
import { connect, createServer } from "node:net";
import { ClusterError } from "./error.mjs";

async function whyUnusable(port) {
  const server = createServer().listen(port, "127.0.0.1");
  try {
    await once(server, "listening");
  } catch (error) {
    return error.code === "EADDRINUSE" ? "is in use" : `cannot be used (${error.code})`;
  }
  await new Promise((resolve) => server.close(resolve));
  return undefined;
}

/**
 * Checks each of `[owner, port]`, and picks a free port for each 0. Those lie below the kernel's
 * range for outgoing connections, so they stay free while their owner restarts.
 */
export async function claimPorts(wanted) {
  const ports = [];
  for (const [owner, given] of wanted) {
    let port = given;
    const problem = async () =>
      ports.includes(port) ? "is already the cluster's" : await whyUnusable(port);
    for (let tries = 0; given === 0 && tries < 100; tries++) {
      port = 10_000 + Math.floor(Math.random() * 20_000);
      if (!(await problem())) break;
    }
    const reason = await problem();
    if (reason)
      throw new ClusterError(`Port ${port}, for ${owner}, ${reason}: free it, or choose another`);
    ports.push(port);
  }
  return ports;
}

/** Whether something accepts connections at a loopback port or a socket's path. */
export async function isListening(place) {
  const socket = typeof place === "number" ? connect(place, "127.0.0.1") : connect(place);
  try {
    await once(socket, "connect");
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
