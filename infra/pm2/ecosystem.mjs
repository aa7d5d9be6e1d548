import { dirname, join } from "node:path";

const ROOT = dirname(dirname(import.meta.dirname));

/** Time past the drain for a process to free its leases, before pm2 resorts to SIGKILL. */
const EXIT_SECONDS = 10;

/** How long pm2 lets a stopping process live. The fallbacks are the settings' own defaults. */
export function killTimeoutMs(env) {
  const drain = Number(env.MILLRACE_DRAIN_SECONDS || 20);
  const delay = Number(env.MILLRACE_DRAIN_DELAY_SECONDS || 0);
  return Math.ceil((delay + drain + EXIT_SECONDS) * 1000);
}

/**
 * The local cluster as pm2 apps. Gateways are forks with a port each: pm2's cluster mode cannot
 * share a uWebSockets.js listener, and nginx has to see each node to balance and to fail over.
 */
export function ecosystem({ runDir, gatewayPorts, workers, env, programs, apps = {} }) {
  const { gateway = "services/gateway/dist/app.js", worker = "services/worker/dist/app.js" } = apps;
  const app = (name, options) => ({
    name,
    exec_mode: "fork",
    out_file: join(runDir, "logs", `${name}.log`),
    error_file: join(runDir, "logs", `${name}.log`),
    exp_backoff_restart_delay: 100,
    treekill: false,
    vizion: false,
    pmx: false,
    ...options,
  });
  const program = (name, script, args) =>
    app(name, { script, args, interpreter: "none", cwd: join(runDir, name), kill_timeout: 5000 });
  const millrace = (name, args, own = {}) =>
    app(name, {
      namespace: "millrace",
      script: join(ROOT, "dist/cli/main.js"),
      interpreter: process.execPath,
      args,
      cwd: ROOT,
      env: { ...env, ...own },
      wait_ready: true,
      listen_timeout: 30_000,
      kill_timeout: killTimeoutMs(env),
    });

  const nginxDir = join(runDir, "nginx");
  return {
    apps: [
      program("redis", programs.redis, ["./local.conf"]),
      ...gatewayPorts.map((port, index) =>
        millrace(`gateway-${index + 1}`, ["serve", gateway], {
          HOST: "127.0.0.1",
          PORT: `${port}`,
        }),
      ),
      ...Array.from({ length: workers }, (_, index) =>
        millrace(`worker-${index + 1}`, ["worker", worker, "thumbnails-generate", "reminders"]),
      ),
      program("nginx", programs.nginx, ["-p", nginxDir, "-c", "local.conf", "-e", "stderr"]),
    ],
  };
}
