import { setTimeout as delay } from "node:timers/promises";
import { until, within } from "../deadline.js";
import { PlainGuest, ResumingGuest, SocketIoGuest } from "./guests.js";

const KINDS = [PlainGuest, ResumingGuest, SocketIoGuest];
const RESIDENTS = 6;
const MAX_OPEN_ROOMS = 200;
const LOBBY = "/ws/chat/lobby/";

const textOf = (number) => `${number} `.padEnd(100, "x");
const eventOf = (number) => ({ type: "chat.message", message: textOf(number) });

/**
 * Rooms that open and close, beside a lobby whose residents stay throughout. The first would show
 * what outlives a socket or a group, and the second what piles up in one.
 */
export class Churn {
  rooms = 0;
  sockets = 0;
  #fleet;
  #residents = [];
  #lobbyMessages = 0;

  constructor(fleet) {
    this.#fleet = fleet;
  }

  async moveIn() {
    for (let i = 0; i < RESIDENTS; i++) {
      const Kind = KINDS[i % KINDS.length];
      this.#residents.push(new Kind(this.#fleet.port(i), `${LOBBY}?presence`));
    }
    await this.#opened(this.#residents);
  }

  moveOut() {
    for (const resident of this.#residents) resident.leave();
  }

  /** Resolves once the last room has closed and only the residents are left. */
  async run(seconds, roomsPerSecond) {
    const open = new Set();
    const start = performance.now();
    for (let i = 0; i < seconds * roomsPerSecond; i++) {
      await delay(Math.max(0, start + (i * 1000) / roomsPerSecond - performance.now()));
      if (open.size >= MAX_OPEN_ROOMS) throw new Error("rooms open faster than they close");
      const room = this.#room(this.rooms++).then(() => open.delete(room));
      open.add(room);
      await this.#fleet.api(i, "chat_lobby", eventOf(this.#lobbyMessages++));
    }
    await Promise.all(open);
    await Promise.all(this.#residents.map((resident) => resident.hears(this.#lobbyMessages)));
    await until("the guests to be gone", async () => (await this.#fleet.present()) === RESIDENTS);
  }

  async #room(turn) {
    const fleet = this.#fleet;
    const [route, group] = [`/ws/chat/room${turn}/`, `chat_room${turn}`];
    const token = await fleet.token({ sub: `user${turn}` });
    const resuming = new ResumingGuest(fleet.port(turn + 1), route);
    const guests = [
      new PlainGuest(fleet.port(turn), `${route}?presence&token=${token}`),
      resuming,
      new SocketIoGuest(fleet.port(turn), route, turn % 5 ? undefined : ["polling", "websocket"]),
    ];
    const passer = new KINDS[turn % KINDS.length](fleet.port(turn), `${LOBBY}?presence`);
    await this.#opened([...guests, passer]);

    const { count } = await fleet.api(turn, group);
    if (count !== guests.length) throw new Error(`${group} has ${count} present`);
    let said = 0;
    const allHear = () => Promise.all(guests.map((guest) => guest.hears(said)));
    for (const guest of guests) {
      await guest.say(textOf(said++));
      await allHear();
    }
    resuming.cut();
    this.sockets++;
    await fleet.api(turn, group, eventOf(said++));
    await allHear();
    for (const guest of [...guests, passer]) guest.leave(turn % 4 < 2);
  }

  async #opened(guests) {
    await within("clients to connect", Promise.all(guests.map(({ opened }) => opened)));
    this.sockets += guests.length;
  }
}
