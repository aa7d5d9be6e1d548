import { socketIo as dialect } from "../client/socket-io.js";
import { npmVersions } from "./installed.js";
import { NodeProgram } from "./node-program.js";

const on = (name, engine) => ({
  name,
  peer: true,
  dialect,
  versions: () => npmVersions(["socket.io", "@socket.io/redis-adapter"]),
  start: ({ port, redisUrl, weighed }) =>
    new NodeProgram(["loadtest/bench/apps/socket-io.js"], {
      weighed,
      env: { PORT: port, REDIS_URL: redisUrl, ENGINE: engine },
    }),
});

export const socketIo = on("socket.io", "node");
export const socketIoUws = on("socket.io-uws", "uws");
