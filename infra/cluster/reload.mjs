// Restarts the local cluster's nodes one at a time. Redis and nginx stay up.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ClusterError } from "./error.mjs";
import { pm2In } from "./pm2.mjs";
import { lastWordsOf } from "./run-folder.mjs";

const READY_MS = 15_000;

const answersReady = (port) =>
  fetch(`http://127.0.0.1:${port}/readyz`, { signal: AbortSignal.timeout(2000) }).then(
    async (response) => (await response.text()) !== "" && response.ok,
    () => false,
  );

/** Stops at the first node that does not come back, so a bad build takes down only that one. */
export async function rollNodes(runDir, report) {
  const pm2 = pm2In(runDir);
  if (!(await pm2.isRunning()))
    throw new ClusterError(`No cluster is running in ${runDir}: run make cluster`);
  const { apps } = JSON.parse(readFileSync(join(runDir, "ecosystem.json"), "utf8"));
  const stateOf = async (name) => (await pm2.list()).find((it) => it.name === name);

  // A gateway that is down goes first, so that no sound one is stopped while it is.
  const nodes = [];
  for (const { name, namespace, env } of apps) {
    if (namespace !== "millrace") continue;
    const port = name.startsWith("gateway-") ? env.PORT : undefined;
    if (port && !(await answersReady(port))) nodes.unshift({ name, port });
    else nodes.push({ name, port });
  }

  for (const { name, port } of nodes) {
    const failed = () =>
      new ClusterError(
        `${name} did not come back, so the rest were left alone:\n${lastWordsOf(runDir, name)}`,
      );
    report(`Reloading ${name}`);
    const before = await stateOf(name);
    await pm2.run("restart", name);
    // pm2 waits for "ready", but also reports success for a process that ended before it.
    const after = await stateOf(name);
    if (after.status !== "online" || (!port && after.restarts > before.restarts + 1))
      throw failed();
    if (!port) continue;
    const deadline = performance.now() + READY_MS;
    while (!(await answersReady(port))) {
      if (performance.now() > deadline) throw failed();
      await sleep(50);
    }
  }
}
