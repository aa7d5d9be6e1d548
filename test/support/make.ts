import { onTestFinished } from "vitest";
import { launch } from "./process.js";

/** Runs a make target on what is already built, which other tests are using. */
export function make(target, env = {}) {
  const program = launch("make", ["--silent", "--old-file=build", target], { env });
  onTestFinished(async () => {
    program.signal("SIGTERM");
    await program.exited;
  }, 60_000);
  return program;
}
