import { readFileSync } from "node:fs";

function read(name: string): string {
  return readFileSync(new URL(`./scripts/${name}.lua`, import.meta.url), "utf8");
}

/** Each script's source, behind the shared pieces that it uses. */
const SOURCES = {
  broadcast: ["clock", "publish", "history", "broadcast"],
  read: ["clock", "history", "read"],
  budget: ["clock", "budget"],
  tell: ["publish", "tell"],
  append: ["clock", "append"],
  membership: ["clock", "membership"],
  evict: ["evict"],
  present: ["present"],
  enrol: ["clock", "enrol"],
  push: ["clock", "publish", "push"],
  take: ["clock", "publish", "queue", "take"],
  measure: ["clock", "publish", "queue", "measure"],
  schedule: ["publish", "queue", "schedule"],
  cancel: ["publish", "queue", "cancel"],
  exchange: ["clock", "publish", "queue", "exchange"],
  dead: ["publish", "queue", "dead"],
  release: ["clock", "publish", "queue", "release"],
  settle: ["clock", "publish", "shares", "settle"],
  reap: ["clock", "publish", "shares", "reap"],
  nodes: ["clock", "nodes"],
};

export type ScriptName = keyof typeof SOURCES;

export type Scripts = Record<string, { lua: string }>;

function assemble(preamble: string): Scripts {
  return Object.fromEntries(
    Object.entries(SOURCES).map(([name, parts]) => [
      `millrace_${name}`,
      { lua: [preamble, ...parts.map(read)].join("\n") },
    ]),
  );
}

export const serverScripts = assemble("local PUBLISH = 'PUBLISH'");
/** The last key is the router's guard against migration, and none of the script's business. */
export const clusterScripts = assemble("local PUBLISH = 'SPUBLISH'; table.remove(KEYS)");
