import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";

test("the built kit runs under node --test, and lets the process end by itself", () => {
  const args = ["--test", "--test-reporter=tap", join(import.meta.dirname, "under-node.mjs")];
  const { status, stdout } = spawnSync(process.execPath, args, {
    encoding: "utf8",
    timeout: 25_000,
  });
  expect(stdout).toContain("# pass 3\n# fail 0\n# cancelled 0");
  expect(status).toBe(0);
});
