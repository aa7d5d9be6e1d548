import { readFileSync } from "node:fs";

function read(name: string): string {
  return readFileSync(new URL(`./scripts/${name}.lua`, import.meta.url), "utf8");
}

/** Each script's source, behind the shared pieces that it uses. */
const SOURCES = {
  broadcast: ["clock", "broadcast"],
  enrol: ["clock", "enrol"],
  push: ["clock", "push"],
  take: ["clock", "take"],
  measure: ["clock", "measure"],
  settle: ["clock", "shares", "settle"],
  reap: ["clock", "shares", "reap"],
  nodes: ["clock", "nodes"],
};

export type ScriptName = keyof typeof SOURCES;

export const scripts = Object.fromEntries(
  Object.entries(SOURCES).map(([name, parts]) => [
    `millrace_${name}`,
    { lua: parts.map(read).join("\n") },
  ]),
);
