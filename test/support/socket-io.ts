import { io } from "socket.io-client";
import { onTestFinished } from "vitest";

/** A stock client that keeps every event, its own connects and errors included, in `seen`. */
export function socketIoClient(url, route = "/", options = {}) {
  const socket = io(url, { query: { route }, forceNew: true, ...options });
  onTestFinished(() => void socket.disconnect());
  const seen = [];
  socket.onAny((...event) => seen.push(event));
  socket.on("connect", () => seen.push(["connect"]));
  socket.on("disconnect", (reason) => seen.push(["disconnect", reason]));
  socket.on("connect_error", (error) => seen.push(["connect_error", error.data ?? error.message]));
  const all = (name) => seen.filter(([type]) => type === name).map(([, value]) => value);
  const connected = new Promise((resolve) => socket.once("connect", resolve));
  return { socket, seen, all, connected };
}
