import { readFileSync } from "node:fs";
import type { UwsResponse, UwsSocket } from "./library.js";

/** The one binary whose memory layout has been checked, under the allocator that it was checked with. */
function shrinksInPlace(from: string): boolean {
  const { platform, arch, versions } = process;
  if (`${from} ${platform} ${arch} ${versions.modules}` !== "uwebsockets linux x64 115")
    return false;
  try {
    return !/malloc|asan/.test(readFileSync("/proc/self/maps", "latin1"));
  } catch {
    return false;
  }
}

/**
 * Upgrades a request in one write, around a fault of builds from before July 2026: at the end of
 * a response's cork they read the response's state, which an upgrade has just freed, and cut the new
 * socket if that memory has been reused meanwhile.
 *
 * A socket's own cork makes no such read, and a response's does nothing inside it. Borrowing it is
 * sound only where the upgrade leaves the socket at the same address. Elsewhere the window is just
 * kept narrow: both callbacks are bound built-ins, so no JavaScript runs or is compiled in it.
 */
export class Upgrader {
  readonly #opened: UwsSocket[] = [];
  /** The library's `open` handler. */
  readonly onOpen: (socket: UwsSocket) => void = this.#opened.push.bind(this.#opened);
  readonly #borrows: boolean;
  /** To be had only from a socket, so the first upgrade goes without. */
  #socketCork: UwsSocket["cork"] | undefined;

  constructor(from: string) {
    this.#borrows = shrinksInPlace(from);
  }

  upgrade(
    response: UwsResponse,
    ...args: Parameters<UwsResponse["upgrade"]>
  ): UwsSocket | undefined {
    const upgrade = response.upgrade.bind(response, ...args);
    if (this.#socketCork) this.#socketCork.call(response, () => response.cork(upgrade));
    else response.cork(upgrade);
    const socket = this.#opened.pop();
    if (this.#borrows) this.#socketCork ??= socket?.cork;
    return socket;
  }
}
