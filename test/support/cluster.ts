import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createLayer } from "millrace";
import { afterAll, afterEach, beforeAll } from "vitest";
import { startCluster } from "../../infra/cluster/cluster.mjs";
import { connect } from "./client.js";

/** The cluster of `make cluster`, on free ports, for a whole test file. Clients end with their test. */
export function useCluster(options = {}) {
  const clients = [];
  const cluster = {
    async connect(path, clientOptions = {}) {
      const client = await connect(cluster.url + path, clientOptions);
      clients.push(client);
      return client;
    },
    /** What each live gateway last said of itself. */
    gateways: async () =>
      (await cluster.layer.stats()).nodes.filter(
        (node) => node.channels.length === 0 && node.id !== cluster.layer.node,
      ),
  };
  let runDir: string;
  beforeAll(async () => {
    runDir = mkdtempSync(join(tmpdir(), "millrace-cluster-"));
    Object.assign(cluster, await startCluster({ runDir, ...options }));
    cluster.layer = await createLayer(cluster.layerUrl);
  });
  afterEach(() => {
    for (const client of clients.splice(0)) client.socket.terminate();
  });
  afterAll(async () => {
    await cluster.layer?.close();
    await cluster.stop?.();
    rmSync(runDir, { recursive: true, force: true });
  });
  return cluster;
}
