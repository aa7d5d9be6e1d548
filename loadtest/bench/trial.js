import { freePort } from "./program.js";
import { launchRedis } from "./redis.js";
import { NodeProgram } from "./servers/node-program.js";

/**
 * Runs one workload on a new server and a new Redis, so that no trial inherits another's state.
 * `pass` gives the other trials of its round a turn.
 */
export async function trial(server, workload, options, pass = async () => {}) {
  const programs = [];
  async function start(launch) {
    const port = await freePort();
    const program = launch(port);
    programs.unshift(program);
    await program.listening(port);
    return { program, port };
  }

  let clients;
  try {
    const redis = await start(launchRedis);
    const redisUrl = `redis://127.0.0.1:${redis.port}`;
    const { weighed = false, concurrency } = workload;
    const { program, port } = await start((port) =>
      server.start({ port, redisUrl, weighed, concurrency }),
    );
    clients = await workload.clients({ port, redisUrl, server });
    // Only V8 has a compiler to wait for.
    const warmup = program instanceof NodeProgram ? options.warmup : options.warmup / 4;
    return await workload.run(
      { server: program, redis: redis.program, clients, slow: server.slow, pass },
      { ...options, warmup },
    );
  } catch (cause) {
    throw new Error([cause.message, ...programs.map(({ output }) => output)].join("\n"), { cause });
  } finally {
    await clients?.leave();
    for (const program of programs) await program.stop();
  }
}
