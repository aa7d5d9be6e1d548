import fc from "fast-check";
import { expect, test } from "vitest";
import { parseEnvFile } from "../../src/cli/env-file.js";
import { InvalidSetting } from "../../src/protocol/errors.js";
import { project } from "../support/project.js";

const parse = (content) => Object.fromEntries(parseEnvFile(Buffer.from(content), ".env"));
const TEXT = "A=Zoë\n# note\nB=two words\n";
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each([
  ["a byte-order mark", `\ufeff${TEXT}`],
  ["UTF-16 from PowerShell", utf16(`\ufeff${TEXT.replaceAll("\n", "\r\n")}`)],
  ["UTF-16 with no mark", utf16(TEXT)],
  ["big-endian UTF-16", utf16(`\ufeff${TEXT}`).swap16()],
  ["CRLF", TEXT.replaceAll("\n", "\r\n")],
  ["CR", TEXT.replaceAll("\n", "\r")],
  ["quotes", `A="Zoë" # her\nB='two words'`],
  ["spaces", "\n  A = Zoë \t\n\nB\t=\u00a0two words # note"],
  ["export", "export A=Zoë\nexport  B='two words'\nexport A"],
  ["a repeated name", `A=old\n${TEXT}`],
  ["a code page in a comment", Buffer.concat([Buffer.from("# é\n", "latin1"), Buffer.from(TEXT)])],
])("a file with %s reads the same", (_, content) => {
  expect(parse(content)).toEqual({ A: "Zoë", B: "two words" });
});

test("#, =, $ and backslashes inside a value are kept", () => {
  expect(parse('A=p#s=$x\\n\nB="a # b\\n\\"c\\"\nd"\nC=\nD= # none')).toEqual({
    A: "p#s=$x\\n",
    B: 'a # b\n"c"\nd',
    C: "",
    D: "",
  });
});

test.each([
  ["no equals sign", "KEY: hunter2"],
  ["an unclosed quote", 'KEY="hunter2\nB=1'],
  ["curly quotes", "KEY=“hunter2”"],
  ["a code page", Buffer.from("KEY=hunter2é", "latin1")],
  ["UTF-16 added to UTF-8", utf16("KEY=hunter2")],
  ["a bare reference", "MILLRACE_API_KEY=$hunter2"],
  ["a command", 'export MILLRACE_API_KEY="$(echo hunter2)"'],
  ["backticks", "MILLRACE_API_KEY=`echo hunter2`"],
  ["a reference", `MILLRACE_LAYER=redis://:hunter2$\{MORE}@host`],
])("a line with %s is named and not shown", (_, line) => {
  const content = Buffer.concat([Buffer.from("A=1\n"), Buffer.from(line)]);
  expect(() => parse(content)).toThrow(/^\.env, line 2: (?!.*hunter2)/);
});

test("any text survives double quotes", () => {
  const text = fc.string({ unit: fc.constantFrom(..."\"'\\\n\r #=$nré😀") });
  const property = fc.property(text, (value) => {
    expect(parse(`A=${JSON.stringify(value)}\nB=1`)).toEqual({ A: value, B: "1" });
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("any bytes are read, or refused with a line number", () => {
  const marks = fc.string({ unit: fc.constantFrom(..."A=\"'\\\n #\0") });
  const property = fc.property(fc.oneof(fc.uint8Array(), marks), (content) => {
    try {
      parse(content);
    } catch (error) {
      expect(error).toBeInstanceOf(InvalidSetting);
      expect(error.message).toMatch(/line \d+/);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test.each([
  [{}, "file real"],
  [{ MILLRACE_ENV_FILE: "other.env" }, "other real"],
  [{ MILLRACE_ENV_FILE: "off" }, "undefined real"],
])("with %o the app sees: %s", async (env, seen) => {
  const program = project({
    ".env": "A=file\nB=file",
    "other.env": "A=other",
    "app.mjs": "console.log(process.env.A, process.env.B); export default async () => {};",
  }).run(["serve", "app.mjs"], { ...env, B: "real" });
  expect((await program.printed(/^(.*)\n/))[1]).toBe(seen);
});

test("a Python environment named .env is passed over", async () => {
  expect(await project({ ".env/pyvenv.cfg": "" }).run(["--version"]).exited).toBe(0);
});
