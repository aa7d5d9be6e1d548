import { expect, onTestFinished, test } from "vitest";
import { connect } from "../support/client.js";
import { millrace } from "../support/process.js";

async function logOfAThrow(args) {
  const program = millrace(["serve", "test/cli/apps/refusing.mjs", "--port", "0", ...args]);
  onTestFinished(() => program.kill());
  const [, url] = await program.printed(/listening on (http:[\d./:]+)/);
  (await connect(url)).send("throw \u001b[2J\nforged");
  await program.printed(/forged.*\n/);
  return program.output;
}

test("off a terminal, every log line is JSON", async () => {
  const lines = (await logOfAThrow([])).trim().split("\n");
  expect(lines.map((line) => JSON.parse(line).level)).toEqual(["info", "error"]);
});

test("as text, a user's words can neither move the cursor nor start a line", async () => {
  const output = await logOfAThrow(["--log-format", "text"]);
  expect(output).toMatch(/^\d\d:\d\d:\d\d INFO {2}listening on \S+ node=\w+/);
  expect(output).toContain("ERROR a handler threw\n    Error: throw \\u001b[2J\n    forged\n");
});
