export const costColumns = (one, many) => ({
  cpu: `CPU µs a ${one}`,
  redis: "of that, Redis",
  rate: `${many} a second`,
});

/** Runs `work`, which starts and ends with nothing in flight and resolves to how much it did. */
export async function cost({ server, redis }, work) {
  const read = () => [server.cpuMicroseconds(), redis.cpuMicroseconds(), performance.now()];
  const before = read();
  const count = await work();
  const [inServer, inRedis, ms] = read().map((value, i) => value - before[i]);
  return { cpu: (inServer + inRedis) / count, redis: inRedis / count, rate: count / (ms / 1000) };
}
