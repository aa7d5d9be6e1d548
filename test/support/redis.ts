import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "ioredis";
import { afterAll, beforeAll } from "vitest";
import { freePort } from "./ports.js";
import { launch } from "./process.js";

/** A real redis-server of the test's own. It keeps nothing across `kill` unless told to SAVE. */
export async function startRedis(extraArgs = []) {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), "millrace-redis-"));
  const args = [
    "--port",
    `${port}`,
    "--bind",
    "127.0.0.1",
    "--dir",
    dir,
    "--save",
    "",
    ...extraArgs,
  ];
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    process: undefined,
    async start() {
      redis.process = launch("redis-server", args);
      await redis.process.printed(/Ready to accept connections/);
    },
    kill: () => redis.process.kill(),
    async call(command, ...rest) {
      const client = new Redis({ port, host: "127.0.0.1", retryStrategy: null });
      return client.call(command, ...rest).finally(() => client.disconnect());
    },
    async stop() {
      await redis.kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  await redis.start();
  return redis;
}

/** One Redis for a whole test file. Its fields are there once the tests run. */
export function useRedis(extraArgs = []) {
  const redis = {} as Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    Object.assign(redis, await startRedis(extraArgs));
  });
  afterAll(() => redis.stop());
  return redis;
}
