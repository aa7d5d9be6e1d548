import { readFileSync } from "node:fs";
import { parseEnv } from "node:util";

const profile = parseEnv(readFileSync(new URL("../profile.env", import.meta.url), "utf8"));

/** Cluster options for a load test. The room limit is one that its scenario can reach. */
export const clusterOptions = ({ roomLimit }, env = {}) => ({
  connectRate: 100_000,
  env: { ...profile, ...env, MILLRACE_ROOM_LIMIT: `${roomLimit}` },
});
