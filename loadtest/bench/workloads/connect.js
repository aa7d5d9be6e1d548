import { crowd } from "./chat.js";
import { cost, costColumns } from "./cost.js";

/** The cost of opening a socket and joining a room. The base rooms are the warm-up. */
export function connect({ members: fullMembers, slowMembers, baseRooms, addedRooms }) {
  return {
    columns: costColumns("connect", "connects"),
    clients: crowd,
    async run(rig) {
      const { clients, slow } = rig;
      const members = slow ? slowMembers : fullMembers;
      await clients.join({ rooms: baseRooms, members });
      // It keeps the machine throughout: one process has no room for every server's sockets at once.
      const figures = await cost({ ...rig, pass() {} }, async (share) => {
        const rooms = Math.round(addedRooms * share);
        await clients.join({ rooms, members });
        return rooms * members;
      });
      // One message a room shows that every socket that was counted is open and a member.
      await clients.talk({ inFlight: 1, seconds: 0 });
      return figures;
    },
  };
}
