import { keepsUpWith, NOTHING_AMISS } from "../model/scenario.js";

const BURSTS_PER_SECOND = 2;
const BURST = 5;

// Everyone in one room. Messages go in bursts, which is when they could overtake each other.
/** @type {import("../model/scenario.js").Scenario} */
export const fanOut = {
  name: "fan-out",
  thresholds: ({ sockets }) => [
    ...NOTHING_AMISS,
    ["refused", "==", 0],
    // A burst must be out before the next is due.
    ["p99_ms", "<=", 1000 / BURSTS_PER_SECOND],
    keepsUpWith(sockets * BURSTS_PER_SECOND * BURST),
  ],
  async run(trial) {
    const [room] = await trial.fill(trial.settings.sockets);
    await trial.schedule(BURSTS_PER_SECOND, (due) => room?.say(due, BURST));
  },
};
