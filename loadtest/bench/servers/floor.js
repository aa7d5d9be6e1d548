import { plain } from "../client/plain.js";
import { NodeProgram } from "./node-program.js";

export const floor = {
  name: "floor",
  dialect: plain,
  start: ({ port, redisUrl, weighed }) =>
    new NodeProgram(["loadtest/bench/servers/floor-app.js"], {
      weighed,
      env: { PORT: port, REDIS_URL: redisUrl },
    }),
};
