import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Starts a program and collects what it prints. The caller stops it. */
export function launch(command, args, { env = {}, cwd = ROOT } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(MILLRACE_|HOST$|PORT$)/.test(name),
  );
  // The checkout may hold the .env of a deployment.
  if (cwd === ROOT) inherited.push(["MILLRACE_ENV_FILE", "off"]);
  const child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const watchers = new Set<() => void>();
  let closed = false;
  const program = {
    pid: child.pid,
    output: "",
    /** Resolves to the exit code, or to the signal that ended it. */
    exited: new Promise((resolve, reject) => {
      child.on("error", reject).on("close", (code, signal) => {
        closed = true;
        resolve(code ?? signal);
        for (const watcher of watchers) watcher();
      });
    }),
    signal: (name) => child.kill(name),
    printed: (pattern) =>
      new Promise<RegExpExecArray>((resolve, reject) => {
        const watcher = () => {
          const match = pattern.exec(program.output);
          if (match) resolve(match);
          else if (closed)
            reject(new Error(`${command} ended without ${pattern}:\n${program.output}`));
          else return;
          watchers.delete(watcher);
        };
        watchers.add(watcher);
        watcher();
      }),
    kill() {
      child.kill("SIGKILL");
      return program.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      program.output += text;
      for (const watcher of watchers) watcher();
    });
  }
  return program;
}

/** Runs the built command line. */
export function millrace(args, options = {}) {
  return launch(process.execPath, [`${ROOT}dist/cli/main.js`, ...args], options);
}
