import { keepsUpWith, NOTHING_AMISS, PROMPT_MS } from "../model/scenario.js";

const SIZE = 4;
const BURST = 2;
const SECONDS_BETWEEN_BURSTS = 5;

// Many groups with few members, where the cost is the layer's and not the sockets'.
/** @type {import("../model/scenario.js").Scenario} */
export const smallRooms = {
  name: "small-rooms",
  thresholds: ({ sockets }) => [
    ...NOTHING_AMISS,
    ["refused", "==", 0],
    ["p99_ms", "<=", PROMPT_MS],
    keepsUpWith((sockets * BURST) / SECONDS_BETWEEN_BURSTS),
  ],
  async run(trial) {
    const rooms = await trial.fill(trial.settings.sockets, SIZE);
    await trial.schedule(rooms.length / SECONDS_BETWEEN_BURSTS, (due, index) =>
      rooms[index % rooms.length]?.say(due, BURST),
    );
  },
};
