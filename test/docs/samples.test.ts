import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { FENCED, pages, root } from "./pages.js";

/** Each sample is padded to its place in the page, so that an error gives the page's own line. */
function samplesIn({ path, text }) {
  return [...text.matchAll(FENCED)]
    .filter(([, language]) => language === "ts" || language === "typescript")
    .map(({ 2: code, index }) => {
      const line = text.slice(0, index).split("\n").length;
      return { file: `${basename(path)}-${line}.ts`, code: "\n".repeat(line) + code };
    });
}

function compile(folder, samples) {
  for (const { file, code } of samples) writeFileSync(join(folder, file), code);
  const project = {
    extends: join(root, "tsconfig.base.json"),
    compilerOptions: { noEmit: true, moduleDetection: "force" },
    files: samples.map(({ file }) => file),
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project));
  const args = [join(root, "node_modules/typescript/bin/tsc"), "--pretty", "false"];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd: folder,
    encoding: "utf8",
  });
  return status === 0 ? [] : `${stdout}${stderr}`.trim().split("\n");
}

/** A declaration such as that of `Events` holds for a whole program, so its sample gets its own. */
function errorsIn(samples) {
  // Inside the checkout, "millrace" resolves through the package's exports to its build.
  mkdirSync(join(root, ".cache"), { recursive: true });
  const folder = mkdtempSync(join(root, ".cache/samples-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const declaring = samples.filter(({ code }) => /^\s*declare (module|global)\b/m.test(code));
  const others = samples.filter((sample) => !declaring.includes(sample));
  return [others, ...declaring.map((sample) => [sample])].flatMap((program) =>
    compile(folder, program),
  );
}

test("every TypeScript sample compiles against the built package", () => {
  const samples = pages.flatMap(samplesIn);
  expect(samples).not.toEqual([]);
  expect(errorsIn(samples)).toEqual([]);
});

test("a broken sample is reported at its line, and its events bind no other sample", () => {
  const text = `# Broken
~~~ts
import { createLayer } from "millrace";
declare module "millrace" { interface Events { ping: { count: number } } }
await (await createLayer()).send("a", { type: "ping", count: "one" });
~~~
~~~ts
import { createLayer } from "millrace";
await (await createLayer()).send("a", { type: "undeclared" });
~~~
~~~ts
export { nothingSuch } from "millrace";
~~~`.replaceAll("~", "`");
  expect(errorsIn(samplesIn({ path: "broken.md", text }))).toEqual([
    expect.stringMatching(/^broken\.md-11\.ts\(12,.*nothingSuch/),
    expect.stringMatching(/^broken\.md-2\.ts\(5,.*'string' is not assignable to type 'number'/),
  ]);
});
