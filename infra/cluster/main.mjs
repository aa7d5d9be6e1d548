// The command behind `make cluster`, `make reload` and `make cluster-down`.
import { join } from "node:path";
import { reloadCluster, startCluster, stopCluster } from "./cluster.mjs";
import { ClusterError } from "./error.mjs";

const runDir = process.env.CLUSTER_DIR || undefined;

function integer(variable, fallback, min, max) {
  const text = process.env[variable]?.trim();
  if (!text) return fallback;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new ClusterError(`${variable} must be a whole number from ${min} to ${max}, not "${text}"`);
}

async function up() {
  const cluster = await startCluster({
    runDir,
    port: integer("CLUSTER_PORT", 8080, 0, 65_535),
    connectRate: integer("CLUSTER_CONNECT_RATE", undefined, 1, 1_000_000),
    env: Object.fromEntries(
      Object.entries(process.env).filter(([name]) => name.startsWith("MILLRACE_")),
    ),
  });
  console.log(`The cluster is at ${cluster.url}
  gateways   ${cluster.gatewayUrls.join(" ")}
  API key    in ${join(cluster.runDir, "api-key")}
  layer URL  in ${join(cluster.runDir, "layer-url")}
  logs       in ${join(cluster.runDir, "logs")}
Stop it with: make cluster-down`);
}

async function reload() {
  await reloadCluster({ runDir, report: console.log });
  console.log("Every node is reloaded.");
}

async function down() {
  console.log((await stopCluster({ runDir })) ? "The cluster is down." : "No cluster is running.");
}

try {
  const command = new Map(Object.entries({ up, reload, down })).get(process.argv[2]);
  if (!command) throw new ClusterError("Usage: node infra/cluster/main.mjs up|reload|down");
  await command();
} catch (error) {
  console.error(error instanceof ClusterError ? error.message : error);
  process.exitCode = 1;
}
