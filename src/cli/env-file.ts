import { readFileSync, statSync } from "node:fs";
import { InvalidSetting, messageOf } from "../protocol/errors.js";

export const ENV_FILE_VARIABLE = "MILLRACE_ENV_FILE";
export const ENV_FILE_HELP = `A file of variables to read first, or off [${ENV_FILE_VARIABLE}, default .env]`;

const MAX_BYTES = 1024 * 1024;
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", '"': '"', "\\": "\\" };

/** A blank line, a comment, or a bare name, which Compose allows. */
const IDLE = /[^\S\n]*(?:#[^\n]*|(?:export[^\S\n]+)?\w+[^\S\n]*)?(?:\n|$)/y;
const NAME = /[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=/y;
const QUOTED = /[^\S\n]*(?:"((?:\\[\s\S]|[^"\\])*)"|'([^']*)')[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const PLAIN = /([^\n]*)\n?/y;

/** But for the first form it must be the whole value, since a secret may hold such marks by chance. */
const EXPANDED = /\$\{\w|^\$\(.*\)$|^\$[A-Za-z_]\w*$|^`.*`$/;

/** The file begins with ASCII or a mark, so its first two bytes tell UTF-16 from UTF-8. */
function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  let encoding = "utf-8";
  if (first === 0xff || second === 0) encoding = "utf-16le";
  else if (first === 0xfe || first === 0) encoding = "utf-16be";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
}

/** A file's variables, in order. An error names the line and never shows it, since it may be a secret. */
export function parseEnvFile(bytes: Uint8Array, label: string): Map<string, string> {
  const text = decode(bytes);
  const variables = new Map<string, string>();
  let at = 0;
  function take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  }

  while (at < text.length) {
    if (take(IDLE)) continue;
    const start = at;
    const fault = (what: string): InvalidSetting =>
      new InvalidSetting(`${label}, line ${text.slice(0, start).split("\n").length}: ${what}`);
    const name = take(NAME)?.[1];
    if (name === undefined) throw fault("write NAME=value, in a file that is all UTF-8 or UTF-16");

    const [, double, single] = take(QUOTED) ?? [];
    let value = single ?? double?.replace(/\\(.)/g, (whole, mark) => ESCAPES[mark] ?? whole);
    if (value === undefined) {
      value = (take(PLAIN)?.[1] ?? "").replace(/\s#.*/s, "").trim();
      if (/^["'“”‘’„]/.test(value))
        throw fault(`the value of ${name} must begin and end with the same straight quote`);
    }
    if (value.includes("\ufffd") || value.includes("\0"))
      throw fault(`the value of ${name} is not UTF-8; save the file as UTF-8`);
    // Compose and shells would expand it, so taking it as it stands would be a silent misreading.
    if (single === undefined && name.startsWith("MILLRACE_") && EXPANDED.test(value))
      throw fault(
        `${name} refers to another variable or a command; write the value out, or use single quotes`,
      );
    variables.set(name, value);
  }
  return variables;
}

function read(path: string, required: boolean): Uint8Array | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: required });
    // A folder named .env is a Python environment.
    if (!stats || (stats.isDirectory() && !required)) return undefined;
    if (stats.size > MAX_BYTES) throw new Error("it is larger than 1 MiB");
    return readFileSync(path);
  } catch (cause) {
    throw new InvalidSetting(`Cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** The file that `loadEnvFile` reads, unless that is turned off. */
export function envFilePath(): string | undefined {
  const path = process.env[ENV_FILE_VARIABLE]?.trim() || ".env";
  return path === "off" ? undefined : path;
}

/** Adds the file's variables to the environment. One that is already set wins. */
export function loadEnvFile(): void {
  const path = envFilePath();
  const bytes = path && read(path, path !== ".env");
  if (!bytes) return;
  for (const [name, value] of parseEnvFile(bytes, path)) process.env[name] ??= value;
}
