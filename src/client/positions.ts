import { epochOf, isAfter, type Position } from "../protocol/position.js";

/** Half of the request line that proxies commonly allow, which leaves room for a token. */
const MAX_QUERY_LENGTH = 4096;

/** How far the client has got in each group, with the longest silent first. */
export class Positions {
  readonly #last = new Map<string, Position>();
  /** Whether some did not fit the address. Whoever reports that gap clears it. */
  dropped = false;

  /** False means that the record at this position is a repeat. */
  advance(group: string, position: Position): boolean {
    const last = this.#last.get(group);
    if (last && epochOf(last) === epochOf(position) && !isAfter(position, last)) return false;
    this.#last.delete(group);
    this.#last.set(group, position);
    return true;
  }

  has(prefix: string): boolean {
    return [...this.#last.keys()].some((group) => group.startsWith(prefix));
  }

  /** Forgets those that do not fit, since an address that is too long would never connect. */
  toQuery(): string {
    const kept = new URLSearchParams();
    let length = 0;
    for (const entry of [...this.#last].reverse()) {
      length += encodeURIComponent(`${new URLSearchParams([entry])}&`).length;
      if (length <= MAX_QUERY_LENGTH) kept.append(...entry);
      else this.dropped = this.#last.delete(entry[0]);
    }
    return `${kept}`;
  }
}
