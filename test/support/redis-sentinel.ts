import { startServer, until } from "./redis-server.js";

const NAME = "millrace";

/**
 * A real master, its replicas and three sentinels. Each is a `startServer`, with `kill`, `start`,
 * `restart`, `freeze`, `thaw` and `call`. `config` and `sentinelConfig` are lines for their files.
 */
export async function startSentinel({
  replicas = 1,
  downAfterMs = 1000,
  config = [],
  sentinelConfig = [],
  tls = undefined,
} = {}) {
  const first = await startServer(config, { tls });
  const servers = [first];
  for (let count = 0; count < replicas; count++)
    servers.push(await startServer([...config, `replicaof 127.0.0.1 ${first.port}`], { tls }));
  // A sentinel asks for the replicas at its start, and then only every ten seconds.
  for (const replica of servers.slice(1)) await until("a replica", replica.isSynced);
  const watching = [
    `sentinel monitor ${NAME} 127.0.0.1 ${first.port} 2`,
    `sentinel down-after-milliseconds ${NAME} ${downAfterMs}`,
    `sentinel failover-timeout ${NAME} 2000`,
    ...sentinelConfig,
  ];
  const sentinels = [];
  while (sentinels.length < 3) sentinels.push(await startServer(watching, { tls, sentinel: true }));
  const running = (list) => list.filter(({ state }) => state === "running");
  const hosts = sentinels.map(({ port }) => `127.0.0.1:${port}`).join(",");

  const set = {
    url: `redis${tls ? "s" : ""}+sentinel://${hosts}/${NAME}${tls ? `?ca=${tls.tlsCert}` : ""}`,
    servers,
    sentinels,
    /** The running server that all running sentinels name. After a fault, this waits for the new one. */
    master: () =>
      until("a master", async () => {
        const named = await Promise.all(
          running(sentinels).map((one) => one.call("sentinel", "get-master-addr-by-name", NAME)),
        );
        const master = running(servers).find(({ port }) => named.every(([, at]) => +at === port));
        return (await master?.isMaster()) && master;
      }),
    /** Waits until every running replica follows the master, and another failover can succeed. */
    settled: () =>
      until("the set to settle", async () => {
        const master = await set.master();
        const others = running(servers).filter((server) => server !== master);
        for (const other of others) if (!(await other.isSynced())) return false;
        for (const sentinel of running(sentinels)) {
          const seen = await sentinel.call("sentinel", "replicas", NAME);
          const good = seen.filter((fields) => fields[fields.indexOf("flags") + 1] === "slave");
          if (good.length < others.length) return false;
          if ((await sentinel.call("sentinel", "sentinels", NAME)).length < 2) return false;
        }
        return true;
      }),
    /** Has a sentinel promote a replica while the master is well. Resolves to the new master. */
    async failover() {
      const old = await set.master();
      await until("a failover", () => running(sentinels)[0].call("sentinel", "failover", NAME));
      await until("a new master", async () => (await set.master()) !== old);
      return set.master();
    },
    stop: () => Promise.all([...sentinels, ...servers].map((server) => server.stop())),
  };
  await set.settled().catch(async (error) => {
    await set.stop();
    throw error;
  });
  return set;
}
