import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { basename, dirname, join, resolve } from "node:path";
import { watch } from "chokidar";
import { messageOf } from "../protocol/errors.js";
import { complaint } from "./complaint.js";
import { envFilePath } from "./env-file.js";

const SOURCE = /\.[cm]?[jt]sx?$/;
/** An editor's save, or a checkout, is several changes in a row. */
const SETTLE_MS = 100;
const STOP_MS = 5000;

const say = (message: string): void => console.error(complaint(message));

async function stop(child: ChildProcess | undefined): Promise<void> {
  if (!child || child.exitCode !== null || child.signalCode !== null) return;
  const deadline = setTimeout(() => child.kill("SIGKILL"), STOP_MS);
  child.kill("SIGTERM");
  await once(child, "exit");
  clearTimeout(deadline);
}

async function watchSources(args: readonly string[], changed: () => void): Promise<void> {
  const apps = args.filter((arg) => SOURCE.test(arg) && !arg.startsWith("-"));
  const envFile = resolve(envFilePath() ?? ".env");
  const roots = new Set([process.cwd(), ...apps.map((app) => dirname(resolve(app))), envFile]);
  const watcher = watch([...roots], {
    ignoreInitial: true,
    ignorePermissionErrors: true,
    ignored: (path, stats) =>
      !roots.has(resolve(path)) &&
      (/^(\.|node_modules$)/.test(basename(path)) || (!!stats?.isFile() && !SOURCE.test(path))),
  });
  watcher.on("error", (error) => say(`Cannot watch every file: ${messageOf(error)}`));
  watcher.on("all", (event) => event.endsWith("Dir") || changed());
  await new Promise<void>((ready) => watcher.once("ready", ready));
}

/**
 * Runs a command in a child process, and again after each change to the code or the env file. A first
 * start that fails ends the watch, since a change may not mend it. A later one waits for the next change.
 */
export async function runWatched(args: readonly string[]): Promise<void> {
  let child: ChildProcess | undefined;
  let hasServed = false;
  let restarting = false;
  let leaving = false;
  let settling: NodeJS.Timeout | undefined;

  function start(): void {
    child = fork(join(import.meta.dirname, "watched.js"), args);
    child.on("message", (message) => {
      hasServed ||= message === "ready";
    });
    child.on("exit", (code) => {
      if (restarting || leaving) return;
      if (!hasServed) process.exit(code ?? 1);
      say("Stopped; waiting for a change");
    });
  }

  async function restart(): Promise<void> {
    // A restart that is under way has yet to read the files.
    if (restarting || leaving) return;
    restarting = true;
    say("Restarting after a change");
    await stop(child);
    restarting = false;
    if (!leaving) start();
  }

  async function leave(): Promise<void> {
    if (leaving) return;
    leaving = true;
    await stop(child);
    process.exit(0);
  }

  process.on("SIGINT", leave).on("SIGTERM", leave);
  await watchSources(args, () => {
    clearTimeout(settling);
    settling = setTimeout(restart, SETTLE_MS);
  });
  start();
}
