import { EventEmitter, once } from "node:events";
import { connect } from "millrace/client";
import { io } from "socket.io-client";
import { WebSocket } from "ws";
import { within } from "../deadline.js";

/** A stock client in a chat room. Each kind adds `opened`, `say` and `leave`. */
class Guest extends EventEmitter {
  heard = 0;
  #last;

  /** Chat messages are numbered from 0 in each room, and any other order is a failure. */
  take({ message, gap, error }) {
    if (gap || error) throw new Error(`a client was told of ${error ?? "a gap"}`);
    if (message === undefined) return;
    const number = Number.parseInt(message, 10);
    if (this.#last !== undefined && number !== this.#last + 1)
      throw new Error(`a client got message ${number} after ${this.#last}`);
    this.#last = number;
    this.heard++;
    this.emit("heard");
  }

  async hears(count) {
    while (this.heard < count) await within(`message ${count}`, once(this, "heard"));
  }
}

export class PlainGuest extends Guest {
  constructor(port, route) {
    super();
    this.socket = new WebSocket(`ws://127.0.0.1:${port}${route}`);
    this.socket.on("message", (data) => this.take(JSON.parse(data)));
    this.opened = once(this.socket, "open");
  }

  say(message) {
    this.socket.send(JSON.stringify({ message }));
  }

  leave(abruptly) {
    if (abruptly) this.socket.terminate();
    else this.socket.close();
  }
}

export class ResumingGuest extends Guest {
  constructor(port, route) {
    super();
    const guest = this;
    class Exposed extends WebSocket {
      constructor(url, protocol) {
        super(url, protocol);
        guest.socket = this;
      }
    }
    this.client = connect(`ws://127.0.0.1:${port}${route}`, { WebSocket: Exposed });
    this.client.on("message", (data) => this.take(data));
    this.client.on("gap", () => this.take({ gap: true }));
    this.opened = new Promise((resolve) =>
      this.client.on("state", (state) => state === "open" && resolve()),
    );
  }

  say(message) {
    return this.client.send({ message });
  }

  /** It comes back by itself, and gets what it missed from the history. */
  cut() {
    this.socket.terminate();
  }

  leave() {
    this.client.close();
  }
}

export class SocketIoGuest extends Guest {
  constructor(port, route, transports = ["websocket"]) {
    super();
    const options = { query: { route }, transports, forceNew: true, reconnection: false };
    this.socket = io(`http://127.0.0.1:${port}`, options);
    this.socket.on("message", (data) => this.take(data));
    this.opened = new Promise((resolve, reject) =>
      this.socket.on("connect", resolve).on("connect_error", reject),
    );
  }

  say(message) {
    this.socket.send({ message });
  }

  leave() {
    this.socket.disconnect();
  }
}
