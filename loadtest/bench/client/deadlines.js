const PATIENCE_SECONDS = 10;

/** The waits of one trial's clients. The first failure of any of them fails every wait from then on. */
export class Deadlines {
  fail;
  #failed;

  constructor() {
    this.#failed = new Promise((_, reject) => {
      this.fail = reject;
    });
    this.#failed.catch(() => {});
  }

  /** Waits for work that should take `seconds`, and for a good while longer. */
  within(seconds, complaint, waits) {
    const ms = (seconds + PATIENCE_SECONDS) * 1000;
    const timer = setTimeout(() => this.fail(new Error(`${complaint} in time`)), ms);
    return Promise.race([this.#failed, Promise.all(waits)]).finally(() => clearTimeout(timer));
  }
}
