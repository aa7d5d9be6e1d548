import { plain } from "../client/plain.js";
import { npmVersions } from "./installed.js";
import { NodeProgram } from "./node-program.js";

export const floor = {
  name: "floor",
  dialect: plain,
  versions: () => npmVersions(["uwebsockets", "ioredis"]),
  start: ({ port, redisUrl, weighed }) =>
    new NodeProgram(["loadtest/bench/apps/floor.js"], {
      weighed,
      env: { PORT: port, REDIS_URL: redisUrl },
    }),
};
