import { Crowd } from "../client/crowd.js";
import { cost, costColumns, inSlices } from "./cost.js";

export const crowd = ({ port, server }) => new Crowd(port, server.dialect);

/** The cost of a delivery, with each room's sender keeping a fixed number of messages in flight. */
export function chat({ rooms, members, inFlight, slowMembers = members }) {
  return {
    columns: costColumns("delivery", "deliveries"),
    clients: crowd,
    async run(rig, { warmup, seconds }) {
      const { clients, slow } = rig;
      await clients.join({ rooms, members: slow ? slowMembers : members });
      await inSlices(rig, (share) =>
        clients.talk({ inFlight: slow ? 1 : inFlight, seconds: warmup * share }),
      );
      return cost(rig, (share) => clients.talk({ inFlight, seconds: seconds * share }));
    },
  };
}
