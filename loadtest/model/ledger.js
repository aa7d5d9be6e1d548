/**
 * @typedef {{ drained: boolean }} Sender One socket, or one series of requests.
 * @typedef {{ sender: Sender, due: number, seen: boolean }} Message
 * @typedef {object} Reader One socket, from its opening to its close.
 * @property {number} from The first message that it is owed.
 * @property {boolean} drained Whether its node closed it with 1012.
 * @property {boolean} refused Whether it was turned away at the room's limit.
 * @property {boolean[]} got
 * @property {Map<Sender, number>} latest
 */

/** What was sent to one room, and what each of its sockets got. */
export class Ledger {
  /** @type {Message[]} */
  messages = [];
  /** @type {Reader[]} */
  readers = [];
  reordered = 0;
  repeated = 0;

  /** @returns {Reader} */
  join() {
    const from = this.messages.length;
    const reader = { from, drained: false, refused: false, got: [], latest: new Map() };
    this.readers.push(reader);
    return reader;
  }

  /** @type {(sender: Sender, due: number) => number} */
  send = (sender, due) => this.messages.push({ sender, due, seen: false }) - 1;

  /**
   * Returns the message, unless it is a repeat. Order is promised for one sender only.
   * @param {Reader} reader
   * @param {number} number
   */
  receive(reader, number) {
    const message = this.messages[number];
    if (!message || reader.got[number]) {
      this.repeated++;
      return undefined;
    }
    message.seen = true;
    reader.got[number] = true;
    if (number < (reader.latest.get(message.sender) ?? -1)) this.reordered++;
    else reader.latest.set(message.sender, number);
    return message;
  }

  /**
   * Deliveries that are owed and have not come. A 1012 tells a client of two losses, which are not
   * counted: the end of what it was reading, and what it sent that reached nobody.
   */
  missing() {
    let count = 0;
    for (const { from, drained, refused, got, latest } of this.readers) {
      if (refused) continue;
      for (let number = from; number < this.messages.length; number++) {
        const message = this.messages[number];
        if (got[number] || !message || (message.sender.drained && !message.seen)) continue;
        if (!drained || number < (latest.get(message.sender) ?? -1)) count++;
      }
    }
    return count;
  }
}
