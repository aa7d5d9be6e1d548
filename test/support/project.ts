import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { millrace, ROOT } from "./process.js";

/** A user's project outside the checkout, with these files and with Millrace linked in. */
export function project(files = {}) {
  const cwd = realpathSync(mkdtempSync(join(tmpdir(), "millrace project ")));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/millrace"));
  const write = (name, content) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  const run = (args, env = {}) => {
    const program = millrace(args, { cwd, env: { PORT: "0", ...env } });
    onTestFinished(() => program.kill());
    return program;
  };
  return { cwd, write, run };
}
