/** Whole milliseconds, counted exactly, in space that does not grow with the number of samples. */
export class Histogram {
  /** @type {Map<number, number>} */
  #counts = new Map();
  count = 0;

  /** @param {number} ms */
  add(ms) {
    const whole = Math.max(0, Math.ceil(ms));
    this.#counts.set(whole, (this.#counts.get(whole) ?? 0) + 1);
    this.count++;
  }

  /** By nearest rank; 0 with no samples. @param {number} percent */
  percentile(percent) {
    let left = Math.ceil((this.count * percent) / 100);
    for (const [ms, count] of [...this.#counts].sort(([a], [b]) => a - b)) {
      left -= count;
      if (left <= 0) return ms;
    }
    return 0;
  }
}
