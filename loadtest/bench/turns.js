/**
 * Gives the machine to one trial at a time, in a ring. A shared machine's speed drifts by a fifth
 * within seconds, so costs can be compared only if their trials run in short, alternating slices.
 */
export class Turns {
  #last = Promise.resolve();

  /** Runs `trial(pass)` in its turn. `pass` lets all the others have theirs, and then resolves. */
  async run(trial) {
    let release = await this.#take();
    try {
      return await trial(async () => {
        release();
        release = await this.#take();
      });
    } finally {
      release();
    }
  }

  #take() {
    const before = this.#last;
    let release;
    this.#last = new Promise((resolve) => {
      release = resolve;
    });
    return before.then(() => release);
  }
}
