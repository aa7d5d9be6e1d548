import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { ClusterError } from "./error.mjs";
import { isListening } from "./ports.mjs";

const BIN = createRequire(import.meta.url).resolve("pm2/bin/pm2");

/** The system cuts a longer socket path short, and two clusters could then share one daemon. */
const MAX_SOCKET_PATH = 103;

const DEADLINE_MS = 600_000;

/** The pm2 daemon of one run folder. It shares nothing with the user's own pm2. */
export function pm2In(runDir) {
  const home = join(runDir, "pm2");
  const socket = join(home, "rpc.sock");
  if (Buffer.byteLength(socket) > MAX_SOCKET_PATH)
    throw new ClusterError(`${runDir} is too long a path for pm2's sockets: choose a shorter one`);
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(MILLRACE_|PM2_|HOST$|PORT$|NGINX$)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    PM2_HOME: home,
    // Without these two, pm2 reports to its maker's version server.
    PM2_DISCRETE_MODE: "true",
    PM2_DISABLE_VERSION_CHECK: "true",
  };

  async function run(...args) {
    try {
      const options = { env, timeout: DEADLINE_MS, maxBuffer: 2 ** 26 };
      return (await promisify(execFile)(process.execPath, [BIN, ...args], options)).stdout;
    } catch (cause) {
      throw new ClusterError(`pm2 ${args[0]} failed: ${cause.stderr || cause.message}`, { cause });
    }
  }

  return {
    run,
    isRunning: () => isListening(socket),
    list: async () =>
      JSON.parse(await run("jlist")).map(({ name, pid, pm2_env: state }) => ({
        name,
        pid,
        status: state.status,
        restarts: state.restart_time,
      })),
  };
}
