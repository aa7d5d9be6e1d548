import { NOTHING_AMISS, PATIENT_MS } from "../model/scenario.js";

const BURST = 2;
const REFUSALS_MS = 5000;

/** @param {number} limit */
const excessOver = (limit) => Math.ceil(limit / 10);

// Too many clients race for one room over all nodes. Exactly the limit stay, and the rest get 4000.
/** @type {import("../model/scenario.js").Scenario} */
export const roomLimit = {
  name: "room-limit",
  thresholds: ({ roomLimit: limit }) => [
    ...NOTHING_AMISS,
    ["sockets", "==", limit],
    ["refused", "==", excessOver(limit)],
    ["p99_ms", "<=", PATIENT_MS],
  ],
  async run(trial) {
    const limit = trial.settings.roomLimit;
    const [room] = await trial.fill(limit + excessOver(limit));
    // A refused socket opens before it closes, and must not be the one that speaks.
    await trial.until(() => trial.counts.refused >= excessOver(limit), REFUSALS_MS);
    room?.say(Date.now(), BURST);
  },
};
