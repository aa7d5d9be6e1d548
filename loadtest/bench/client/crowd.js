import { Room } from "./room.js";
import { Wire } from "./wire.js";

const CONNECTING_AT_ONCE = 50;
const PATIENCE_MS = 10_000;

/** All the clients of one trial. The first failure of any of them fails every wait from then on. */
export class Crowd {
  #port;
  #dialect;
  #rooms = [];
  #fail;
  #failed;

  constructor(port, dialect) {
    this.#port = port;
    this.#dialect = dialect;
    this.#failed = new Promise((_, reject) => {
      this.#fail = reject;
    });
    this.#failed.catch(() => {});
  }

  /** Fills this many new rooms. */
  async join({ rooms, members }) {
    const seats = [];
    for (let i = 0; i < rooms; i++) {
      const room = new Room(`room${this.#rooms.length}`, this.#dialect, this.#fail);
      this.#rooms.push(room);
      seats.push(...Array(members).fill(room));
    }
    while (seats.length > 0) {
      const batch = seats.splice(0, CONNECTING_AT_ONCE);
      const joins = batch.map((room) => room.admit(new Wire(this.#port, this.#fail)));
      await this.#within(PATIENCE_MS, "a client could not join", joins);
    }
  }

  /** Chats in every room, waits until every member has every message, and counts the deliveries. */
  async talk({ inFlight, seconds }) {
    const before = this.#deliveries();
    const until = performance.now() + seconds * 1000;
    const talks = this.#rooms.map((room) => room.talk(inFlight, until));
    await this.#within(seconds * 1000 + PATIENCE_MS, "a message did not reach every member", talks);
    return this.#deliveries() - before;
  }

  leave() {
    for (const room of this.#rooms) for (const wire of room.members) wire.destroy();
  }

  #deliveries() {
    return this.#rooms.reduce((sum, room) => sum + room.deliveries, 0);
  }

  async #within(ms, complaint, waits) {
    const timer = setTimeout(() => this.#fail(new Error(`${complaint} in time`)), ms);
    await Promise.race([this.#failed, Promise.all(waits)]).finally(() => clearTimeout(timer));
  }
}
