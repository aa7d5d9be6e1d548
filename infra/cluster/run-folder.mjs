import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { ecosystem } from "../pm2/ecosystem.mjs";
import { ClusterError } from "./error.mjs";

const INFRA = dirname(import.meta.dirname);

/** Covers worker_connections in nginx/parts/events.conf. */
const OPEN_FILES = 46_000;

function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/sbin"];
  const path = folders.map((folder) => resolve(folder, name)).find(existsSync);
  if (path) return path;
  throw new ClusterError(`${name} is not installed: run infra/install-system.sh ${name}`);
}

/** Only root may ask for more than the hard limit. */
function openFiles() {
  const hard = Number(execFileSync("sh", ["-c", "ulimit -Hn"], { encoding: "utf8" }));
  return Math.min(hard || OPEN_FILES, OPEN_FILES);
}

/** Writes every program's configuration. Only its owner can read the files that hold secrets. */
export function writeRunFolder(plan) {
  const { runDir } = plan;
  const programs = { redis: findProgram("redis-server"), nginx: findProgram("nginx") };
  const write = (path, text) => writeFileSync(join(runDir, path), text, { mode: 0o600 });
  const fill = (path, values) =>
    write(
      path,
      readFileSync(join(INFRA, path), "utf8").replace(/{{(\w+)}}/g, (_, name) => values[name]),
    );

  for (const folder of ["logs", "nginx", "redis", "pm2"])
    mkdirSync(join(runDir, folder), { recursive: true, mode: 0o700 });
  for (const path of ["nginx/parts", "redis/redis.conf"])
    cpSync(join(INFRA, path), join(runDir, path), { recursive: true });

  fill("redis/local.conf", { port: plan.redisPort, password: plan.redisPassword });
  fill("nginx/local.conf", {
    port: plan.port,
    openFiles: openFiles(),
    connectRate: plan.connectRate,
    connectBurst: plan.connectRate * 4,
    servers: plan.gatewayPorts
      .map((port) => `server 127.0.0.1:${port} max_fails=0;`)
      .join("\n        "),
  });
  const processes = ecosystem({ ...plan, programs });
  for (const { out_file: log } of processes.apps) rmSync(log, { force: true });
  write("ecosystem.json", JSON.stringify(processes, null, 2));
  write("api-key", plan.env.MILLRACE_API_KEY);
  write("layer-url", plan.env.MILLRACE_LAYER);
  return processes.apps.map(({ name }) => name);
}

/** The end of a process's log. */
export function lastWordsOf(runDir, name) {
  const path = join(runDir, "logs", `${name}.log`);
  const lines = existsSync(path) ? readFileSync(path, "utf8").trim().split("\n") : [];
  return [...new Set(lines.slice(-10))].join("\n");
}
