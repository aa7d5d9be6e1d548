import { setTimeout as delay } from "node:timers/promises";
import { crowd } from "./chat.js";

async function weigh(server) {
  for (let pass = 0; pass < 2; pass++) {
    await server.collectGarbage();
    // Finalizers run, and freed pages go back to the kernel, after the collection itself.
    await delay(100);
  }
  return server.residentKiB();
}

/**
 * What one more idle socket costs the server. The base rooms pay for all that grows only once,
 * such as compiled code and buffers, before the first reading.
 */
export function idle({ members: fullMembers, slowMembers, baseRooms, addedRooms }) {
  return {
    weighed: true,
    columns: { memory: "KiB a socket" },
    clients: crowd,
    async run({ server, clients, slow }) {
      const members = slow ? slowMembers : fullMembers;
      await clients.join({ rooms: baseRooms, members });
      const before = await weigh(server);
      await clients.join({ rooms: addedRooms, members });
      const after = await weigh(server);
      // One message a room shows that every socket that was weighed is open and a member.
      await clients.talk({ inFlight: 1, seconds: 0 });
      return { memory: (after - before) / (addedRooms * members) };
    },
  };
}
