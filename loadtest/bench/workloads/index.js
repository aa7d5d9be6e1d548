import { chat } from "./chat.js";
import { idle } from "./idle.js";

const nearFloor = [{ figure: "cpu", atMost: 1.5, times: "floor" }];

/**
 * A workload has a `name`, a `title`, `targets`, and `run({ server, redis, crowd }, options)`, which
 * resolves to a figure for each of its `columns`. The first is the cost that is set beside the floor's.
 */
export const workloads = [
  {
    name: "single",
    title: "1,000 members, 1 message in flight",
    targets: nearFloor,
    ...chat({ rooms: 1, members: 1000, inFlight: 1 }),
  },
  {
    name: "burst",
    title: "1,000 members, 50 in flight from one sender",
    targets: [...nearFloor, { ...nearFloor[0], server: "millrace-node" }],
    ...chat({ rooms: 1, members: 1000, inFlight: 50 }),
  },
  {
    name: "pairs",
    title: "500 rooms of 2, 1 message in flight in each",
    targets: nearFloor,
    ...chat({ rooms: 500, members: 2, inFlight: 1 }),
  },
  {
    name: "idle",
    title: "idle sockets in rooms of 1,000, from the 3,000th to the 12,000th",
    targets: [{ figure: "memory", atMost: 4 }],
    ...idle({ members: 1000, baseRooms: 3, addedRooms: 9 }),
  },
];
