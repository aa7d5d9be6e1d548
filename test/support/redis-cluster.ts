import { freePort } from "./ports.js";
import { startServer, until } from "./redis-server.js";

const SLOTS = 16384;

/** The name in Redis, under the default prefix, of a group's topic, whose slot its keys share. */
export const groupKey = (group) => `millrace:1:{g:${group}}`;

/**
 * A real Redis Cluster, with `replicas` for each of its `shards`. Each server is a `startServer`,
 * with `kill`, `start`, `restart`, `freeze`, `thaw` and `call`. A `name` is a key or a topic.
 */
export async function startRedisCluster({
  shards = 3,
  replicas = 1,
  nodeTimeoutMs = 1500,
  config = [],
  tls = undefined,
} = {}) {
  const servers = [];
  const running = () => servers.filter(({ state }) => state === "running");
  const slotOf = (name) => running()[0].call("cluster", "keyslot", name);
  const all = async (list, check) => (await Promise.all(list.map(check))).every(Boolean);

  /** Starts a server that the others know of, as a replica of `master` or else with no slots. */
  async function add(master = undefined) {
    const bus = await freePort();
    const lines = [
      "cluster-enabled yes",
      `cluster-port ${bus}`,
      `cluster-node-timeout ${nodeTimeoutMs}`,
      "cluster-replica-validity-factor 0",
      "cluster-allow-replica-migration no",
      "repl-ping-replica-period 1",
    ];
    const server = await startServer([...lines, ...config], { tls });
    server.id = await server.call("cluster", "myid");
    for (const other of running())
      await other.call("cluster", "meet", "127.0.0.1", server.port, bus);
    servers.push(server);
    if (master) await follow(server, master);
    return server;
  }

  const follow = (server, master) =>
    until("a master to be known", () => server.call("cluster", "replicate", master.id));

  const cluster = {
    url: "",
    servers,
    add,
    slotOf,
    /** The running master of a name's slot. After a fault, this waits for the new one. */
    async masterOf(name) {
      const slot = await slotOf(name);
      return until("a master", async () => {
        const ports = await Promise.all(
          running().map(async (server) => {
            const ranges = await server.call("cluster", "slots");
            return ranges.find(([from, to]) => from <= slot && slot <= to)[2][1];
          }),
        );
        return running().find(({ port }) => ports.every((named) => named === port));
      });
    },
    async masters() {
      const roles = await Promise.all(running().map((server) => server.isMaster()));
      return running().filter((_, index) => roles[index]);
    },
    /** Waits until all running servers agree on the slots and serve them, and replicas are in step. */
    settled: () =>
      until("the cluster to settle", async () => {
        const views = new Set();
        const well = await all(running(), async (server) => {
          const nodes = (await server.call("cluster", "nodes")).trim().split("\n");
          const fields = nodes.map((line) => line.split(" "));
          views.add(`${fields.map((row) => [row[0], row[3], row.slice(8)]).sort()}`);
          const ok = (await server.call("cluster", "info")).includes("cluster_state:ok");
          return ok && ((await server.isMaster()) || server.isSynced());
        });
        return well && views.size === 1;
      }),
    /** Promotes a replica of the name's master in good order, losing nothing. Resolves to it. */
    async failover(name) {
      const old = await cluster.masterOf(name);
      const heir = await until("a replica", async () => {
        for (const server of running()) {
          const [, , port, state] = await server.call("role");
          if (port === old.port && state === "connected") return server;
        }
      });
      await heir.call("cluster", "failover");
      await until("the failover", async () => (await cluster.masterOf(name)) === heir);
      return heir;
    },
    /** Opens the migration of a name's slot, and hands over its steps. */
    async beginMove(name, to = undefined) {
      const [slot, from] = [await slotOf(name), await cluster.masterOf(name)];
      to ??= (await cluster.masters()).find((master) => master !== from);
      await to.call("cluster", "setslot", slot, "importing", from.id);
      await from.call("cluster", "setslot", slot, "migrating", to.id);
      const move = {
        from,
        to,
        keys: () => from.call("cluster", "getkeysinslot", slot, 1000),
        migrate: (keys) => from.call("migrate", "127.0.0.1", to.port, "", 0, 5000, "keys", ...keys),
        async finish() {
          for (let keys = await move.keys(); keys.length > 0; keys = await move.keys())
            await move.migrate(keys);
          for (const master of new Set([to, from, ...(await cluster.masters())]))
            await master.call("cluster", "setslot", slot, "node", to.id);
          return to;
        },
      };
      return move;
    },
    /** Moves a name's slot with its keys, as `redis-cli --cluster reshard` does. Resolves to its new master. */
    moveSlot: async (name, to = undefined) => (await cluster.beginMove(name, to)).finish(),
    stop: () => Promise.all(servers.map((server) => server.stop())),
  };

  try {
    while (servers.length < shards * (1 + replicas)) await add();
    const edge = (index) => Math.floor((index * SLOTS) / shards);
    for (const [index, server] of servers.entries()) {
      if (index >= shards) await follow(server, servers[index % shards]);
      else await server.call("cluster", "addslotsrange", edge(index), edge(index + 1) - 1);
    }
    await cluster.settled();
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  const seeds = servers.slice(0, 3).map(({ port }) => `127.0.0.1:${port}`);
  cluster.url = `redis${tls ? "s" : ""}+cluster://${seeds}${tls ? `?ca=${tls.tlsCert}` : ""}`;
  return cluster;
}
