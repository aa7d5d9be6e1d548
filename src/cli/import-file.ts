import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { resolve, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Jiti } from "jiti";
import { MillraceError, messageOf, StartupFailed } from "../protocol/errors.js";

let typeScript: Jiti | undefined;

/** jiti is plain JavaScript, so it works where optional binaries and install scripts are left out. */
async function importTypeScript(path: string): Promise<unknown> {
  typeScript ??= (await import("jiti")).createJiti(path, { fsCache: false, tsconfigPaths: true });
  return typeScript.import(path);
}

/** The innermost line of the user's own code in a stack. */
function placeIn(stack: string): string | undefined {
  const own = fileURLToPath(new URL("..", import.meta.url));
  return [...stack.matchAll(/(?:^|^ +at (?:async )?|\()((?:file:|\/|[A-Z]:\\)[^()\n]+?):(\d+)/gm)]
    .map(
      ([, file = "", line]) => `${file.startsWith("file:") ? fileURLToPath(file) : file}:${line}`,
    )
    .find((place) => !place.startsWith(own) && !place.includes(`${sep}node_modules${sep}`));
}

function explain(error: unknown, path: string): string {
  const message = messageOf(error)
    .replace(/\s*Require stack:\s*- (.*)[\s\S]*/, " imported from $1")
    .replace(/\(0 ?, _\w+\.(\w+)\) is not a function/, "the import $1 is missing or not a function")
    .replace(/\s*\n\s*/g, " ");
  let place = placeIn(error instanceof Error ? (error.stack ?? "") : "");
  // Node keeps the place of an ES module's syntax error out of its stack.
  if (!place && error instanceof SyntaxError && /\.[cm]?js$/.test(path))
    place = placeIn(
      spawnSync(process.execPath, ["--check", path], { timeout: 5000 }).stderr.toString(),
    );
  const whole = place && !message.includes(place) ? `${message} (at ${place})` : message;
  return whole.replaceAll(process.cwd() + sep, "");
}

/** Imports a user's module, in TypeScript or JavaScript. A failure is one line, with its place. */
export async function importFile(file: string): Promise<unknown> {
  const path = resolve(file);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new StartupFailed(`There is no file ${file}`);
  try {
    return await (/\.[cm]?tsx?$/.test(path)
      ? importTypeScript(path)
      : import(pathToFileURL(path).href));
  } catch (cause) {
    if (cause instanceof MillraceError) throw cause;
    throw new StartupFailed(`Cannot load ${file}: ${explain(cause, path)}`, { cause });
  }
}
