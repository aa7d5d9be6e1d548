import { readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import { plain } from "../client/plain.js";
import { NodeProgram } from "./node-program.js";

const profile = parseEnv(readFileSync(new URL("../../profile.env", import.meta.url), "utf8"));

const gateway = (name, engine) => ({
  name,
  dialect: plain,
  start: ({ port, redisUrl, weighed }) =>
    new NodeProgram(["dist/cli/main.js", "serve", "services/gateway/dist/app.js"], {
      weighed,
      env: {
        ...profile,
        HOST: "127.0.0.1",
        PORT: port,
        MILLRACE_LAYER: redisUrl,
        MILLRACE_ENGINE: engine,
        MILLRACE_HISTORY: "0",
      },
    }),
});

export const millrace = gateway("millrace", "uws");
export const millraceNode = gateway("millrace-node", "node");
