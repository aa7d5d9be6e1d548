import { NOTHING_AMISS, PATIENT_MS } from "../model/scenario.js";

const SIZE = 50;
const BURST = 2;

// Everyone arrives at the connect rate, and then must be reachable.
/** @type {import("../model/scenario.js").Scenario} */
export const connectStorm = {
  name: "connect-storm",
  thresholds: ({ sockets }) => [
    ...NOTHING_AMISS,
    ["sockets", "==", sockets],
    ["connect_p99_ms", "<=", PATIENT_MS],
    ["p99_ms", "<=", PATIENT_MS],
  ],
  async run(trial) {
    const rooms = await trial.fill(trial.settings.sockets, SIZE);
    const due = Date.now();
    for (const room of rooms) room.say(due, BURST);
  },
};
