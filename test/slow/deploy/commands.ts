import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { expect } from "vitest";
import { settings as gatewaySettings } from "../../../services/gateway/src/settings.js";
import { scratchFolder } from "../../support/nginx.js";
import { ROOT } from "../../support/process.js";

export const run = (command, args, options = {}) =>
  execFileSync(command, args, { cwd: ROOT, encoding: "utf8", stdio: "pipe", ...options });
export const read = (path) => readFileSync(join(ROOT, path), "utf8");

export function makeSecrets(file = join(scratchFolder(), ".env"), env = {}) {
  run("infra/secrets.sh", [file], { env: { PATH: process.env.PATH, ...env } });
  return parseEnv(readFileSync(file, "utf8"));
}

export const IMAGE_ENV = parseEnv(
  /^ENV (.*)/m.exec(read("infra/Dockerfile"))[1].replaceAll(" ", "\n"),
);

/** Each variable that a command reads, with its default, as its help states them. */
function variablesOf(command) {
  const help = run(process.execPath, ["dist/cli/main.js", command, "--help"]).replace(/\s+/g, " ");
  const found = [...help.matchAll(/\[([A-Z_]+)(?:, default ([^\]]+))?\]/g)];
  return Object.fromEntries(found.map(([, name, value]) => [name, value]));
}
const DEFAULTS = { serve: variablesOf("serve"), worker: variablesOf("worker") };

const KNOWN = [
  ...Object.keys({ ...DEFAULTS.serve, ...DEFAULTS.worker }),
  ...Object.keys(gatewaySettings).map((key) => `MILLRACE_${key.replace(/[A-Z]/g, "_$&")}`),
].map((name) => name.toUpperCase());

/** Checks a container of the image against the code. Returns its whole environment. */
export function checkMillrace({ args, env: own, graceSeconds }) {
  const [command, app] = args;
  const { start, worker } = JSON.parse(read("package.json")).scripts;
  expect([start, worker], "command").toContain(`node dist/cli/main.js ${args.join(" ")}`);
  expect(existsSync(join(ROOT, app)), "command").toBe(true);

  const env = { ...DEFAULTS[command], ...IMAGE_ENV, ...own };
  for (const name of Object.keys(env).filter((name) => name.startsWith("MILLRACE_")))
    expect(KNOWN, "variable").toContain(name);
  expect(env.MILLRACE_LAYER, "layer").toMatch(/^redis:/);
  const stopping = ["DRAIN_DELAY", "DRAIN", "TASK_DRAIN"]
    .map((part) => Number(env[`MILLRACE_${part}_SECONDS`] ?? 0))
    .reduce((sum, seconds) => sum + seconds);
  expect(graceSeconds, "grace period").toBeGreaterThan(stopping);
  return env;
}

/** `resolve` in an upstream came to open-source nginx in 1.27.3. */
export function checkNginxImage(image) {
  const version = /^nginx:(\d+\.\d+\.\d+)$/.exec(image)?.[1] ?? "0";
  expect(version.localeCompare("1.27.3", "en", { numeric: true }), "nginx version").not.toBe(-1);
}

/** nginx's consistent hash takes all the addresses of one name for one server, unless SRV records give them. */
export function checkStickiness(config) {
  const upstream = /^upstream sticky_gateways \{[^}]*/m.exec(config)[0].replace(/#.*/g, "");
  expect(upstream, "stickiness").toMatch(/hash \$remote_addr(;| consistent;.*service=)/s);
}
