import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { constants } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const START_MS = 20_000;
const KEPT_OUTPUT = 4000;

/** /proc counts time in hundredths of a second, whatever the kernel's own tick. */
const MICROSECONDS_PER_TICK = 10_000;

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** One process under measurement. It ends with the benchmark at the latest. */
export class Program {
  output = "";
  #ended;

  constructor(command, args, env = {}) {
    // The caller's own settings would change what is measured.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("MILLRACE_"));
    this.child = spawn(command, args, {
      cwd: ROOT,
      env: { ...Object.fromEntries(inherited), ...env },
    });
    running.add(this.child);
    const keep = (text) => {
      this.output = `${this.output}${text}`.slice(-KEPT_OUTPUT);
    };
    this.child.stdout.on("data", keep);
    this.child.stderr.on("data", keep);
    this.#ended = new Promise((resolve) => this.child.on("error", keep).on("close", resolve)).then(
      () => running.delete(this.child),
    );
  }

  async listening(port) {
    const deadline = performance.now() + START_MS;
    while (running.has(this.child) && performance.now() < deadline) {
      const probe = connect(port, "127.0.0.1");
      const open = await once(probe, "connect").catch(() => false);
      probe.destroy();
      if (open) return;
      await delay(20);
    }
    throw new Error(`${this.child.spawnargs.join(" ")} did not start listening`);
  }

  /** User and system time so far, of all its threads. */
  cpuMicroseconds() {
    const stat = readFileSync(`/proc/${this.child.pid}/stat`, "utf8");
    const [user, system] = stat
      .slice(stat.lastIndexOf(")") + 2)
      .split(" ")
      .slice(11, 13);
    return (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
  }

  /** Resident memory that no file backs: the heaps, and not the code or the kernel's sockets. */
  residentKiB() {
    const rollup = readFileSync(`/proc/${this.child.pid}/smaps_rollup`, "utf8");
    return Number(/^Anonymous:\s+(\d+)/m.exec(rollup)[1]);
  }

  async stop() {
    this.child.kill("SIGKILL");
    await this.#ended;
  }
}
