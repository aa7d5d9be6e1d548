/** The cost of a delivery, with each room's sender keeping a fixed number of messages in flight. */
export function chat({ rooms, members, inFlight }) {
  return {
    columns: { cpu: "CPU µs a delivery", redis: "of that, Redis", rate: "deliveries a second" },
    async run({ server, redis, crowd }, { warmup, seconds }) {
      const read = () => [server.cpuMicroseconds(), redis.cpuMicroseconds(), performance.now()];
      await crowd.join({ rooms, members });
      await crowd.talk({ inFlight, seconds: warmup });
      // Nothing is in flight at either reading, so the time between is that of these deliveries.
      const before = read();
      const deliveries = await crowd.talk({ inFlight, seconds });
      const [inServer, inRedis, ms] = read().map((value, i) => value - before[i]);
      return {
        cpu: (inServer + inRedis) / deliveries,
        redis: inRedis / deliveries,
        rate: deliveries / (ms / 1000),
      };
    },
  };
}
