import { tmpdir } from "node:os";
import { Crowd } from "./client/crowd.js";
import { freePort, Program } from "./program.js";

/** Runs one workload on a new server and a new Redis, so that no trial inherits another's state. */
export async function trial(server, workload, options) {
  const programs = [];
  async function start(launch) {
    const port = await freePort();
    const program = launch(port);
    programs.unshift(program);
    await program.listening(port);
    return { program, port };
  }

  let crowd;
  try {
    const redis = await start(launchRedis);
    const redisUrl = `redis://127.0.0.1:${redis.port}`;
    const { weighed = false } = workload;
    const { program, port } = await start((port) => server.start({ port, redisUrl, weighed }));
    crowd = new Crowd(port, server.dialect);
    return await workload.run({ server: program, redis: redis.program, crowd }, options);
  } catch (cause) {
    throw new Error([cause.message, ...programs.map(({ output }) => output)].join("\n"), { cause });
  } finally {
    crowd?.leave();
    for (const program of programs) await program.stop();
  }
}

function launchRedis(port) {
  const settings = { port, bind: "127.0.0.1", dir: tmpdir(), save: "", loglevel: "warning" };
  // A name of its own keeps it from loading a snapshot that another Redis left there.
  settings.dbfilename = `millrace-bench-${process.pid}.rdb`;
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  return new Program("redis-server", args);
}
