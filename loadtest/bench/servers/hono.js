import { npmVersions } from "./installed.js";
import { NodeProgram } from "./node-program.js";

export const honoNode = {
  name: "hono-node",
  peer: true,
  versions: () => npmVersions(["hono", "@hono/node-server"]),
  start: ({ port }) =>
    new NodeProgram(["loadtest/bench/apps/hono-node.js"], { env: { PORT: port } }),
};
