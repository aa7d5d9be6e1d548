const TEXT_BYTES = 100;

/**
 * One sender's numbered messages, and every member's place among them. A message is in flight
 * until the last member has it. Anything but the very text that a member is due is a failure.
 */
export class Room {
  members = [];
  #dialect;
  #fail;
  #flying = [];
  #landed = 0;
  #talk;

  constructor(name, dialect, fail) {
    this.name = name;
    this.#dialect = dialect;
    this.#fail = fail;
  }

  get deliveries() {
    return this.#landed * this.members.length;
  }

  async admit(wire) {
    this.members.push(wire);
    await this.#dialect.join(wire, this.name);
    let due = 0;
    wire.onPayload = (bytes, start, end) => {
      let at = this.#dialect.textAt(bytes, start, end, wire);
      while (at >= 0) {
        const message = this.#flying[due - this.#landed];
        const stop = at + TEXT_BYTES;
        if (!message || stop > end || message.text.compare(bytes, at, stop)) {
          const got = bytes.toString("utf8", start, end);
          return this.#fail(
            new Error(`a member of ${this.name} was due message ${due}, got ${got}`),
          );
        }
        due++;
        message.arrived?.();
        if (--message.awaited === 0) this.#land();
        at = this.#dialect.nextAt?.(bytes, stop, end) ?? -1;
      }
    };
  }

  /** Keeps `inFlight` messages going until the time `until`, and resolves when all have landed. */
  talk(inFlight, until) {
    return new Promise((done) => {
      this.#talk = { inFlight, until, done, refilling: false };
      this.#refill();
    });
  }

  /** Says one message outside of any talk, and resolves to the milliseconds it took to each member. */
  time() {
    this.#talk = undefined;
    return new Promise((done) => {
      const delays = [];
      const payload = this.#next(() => {
        if (delays.push(performance.now() - sent) === this.members.length) done(delays);
      });
      const sent = performance.now();
      this.members[0].send([payload]);
    });
  }

  #land() {
    this.#flying.shift();
    this.#landed++;
    const talk = this.#talk;
    if (!talk || talk.refilling) return;
    talk.refilling = true;
    // The messages that land in one read are replaced in one write.
    queueMicrotask(() => {
      talk.refilling = false;
      if (performance.now() < talk.until) this.#refill();
      else if (this.#flying.length === 0) talk.done();
    });
  }

  #refill() {
    const payloads = [];
    while (this.#flying.length < this.#talk.inFlight) payloads.push(this.#next());
    this.members[0].send(payloads);
  }

  #next(arrived) {
    const text = `${this.name} ${this.#landed + this.#flying.length} `.padEnd(TEXT_BYTES, "x");
    this.#flying.push({ text: Buffer.from(text), awaited: this.members.length, arrived });
    return this.#dialect.say(text, this.name);
  }
}
