import { expect, onTestFinished, test } from "vitest";
import { millrace } from "../support/process.js";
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
