import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../support/ports.js";
import { millrace, ROOT } from "../support/process.js";
import { useRedis } from "../support/redis.js";

const redis = useRedis();

test.each([
  ["serve", []],
  ["worker", ["jobs"]],
])("a SIGTERM while %s starts still stops it in good order", async (command, rest) => {
  const program = millrace([command, "test/cli/apps/signalled.mjs", ...rest], {
    env: { PORT: "0", MILLRACE_LAYER: redis.url },
  });
  onTestFinished(() => program.kill());
  expect(await program.exited).toBe(0);
  expect(program.output).toContain("the shutdown hook ran");
});

test("a node whose log can no longer be written goes on serving, and stops in good order", async () => {
  const port = await freePort();
  const child = spawn(
    process.execPath,
    [`${ROOT}dist/cli/main.js`, "serve", "test/cli/apps/echo.ts"],
    {
      cwd: ROOT,
      env: { PORT: `${port}`, MILLRACE_ENV_FILE: "off" },
    },
  );
  onTestFinished(() => void child.kill("SIGKILL"));
  const exited = once(child, "exit");
  await expect.poll(() => fetch(`http://127.0.0.1:${port}/readyz`)).toMatchObject({ status: 200 });
  child.stdout.destroy();
  child.stderr.destroy();
  child.kill("SIGTERM");
  expect(await exited).toEqual([0, null]);
});
