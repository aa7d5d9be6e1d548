import { findText } from "./find-text.js";

const PING = "2".charCodeAt(0);

/** Socket.IO 4, straight over WebSocket with no polling first. */
export const socketIo = {
  async join(wire, room) {
    await Promise.all([
      wire.expect(/^0\{/),
      wire.open(`/socket.io/?EIO=4&transport=websocket&room=${room}`),
    ]);
    wire.send(["40"]);
    await wire.expect(/^40/);
  },
  say: (text) => `42${JSON.stringify(["chat", { message: text }])}`,
  textAt(bytes, start, end, wire) {
    if (bytes[start] === PING) wire.send(["3"]);
    return findText(bytes, start, end);
  },
};
