import cluster from "node:cluster";

/** What runs this process as one of several copies, if that can be told from inside it. */
export function siblingsFrom(): "pm2" | "node:cluster" | undefined {
  const { pm_id, instances, NODE_APP_INSTANCE } = process.env;
  // pm2 uses node:cluster for a single instance too, and `pm2 scale` changes only the number.
  if (pm_id !== undefined)
    return Number(instances) > 1 || Number(NODE_APP_INSTANCE) > 0 ? "pm2" : undefined;
  return cluster.isWorker ? "node:cluster" : undefined;
}
