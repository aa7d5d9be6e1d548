export const costColumns = (one, many) => ({
  cpu: `CPU µs a ${one}`,
  redis: "of that, Redis",
  rate: `${many} a second`,
});

const SLICES = 6;

/**
 * Runs `work(share)` until the shares add up to one, and gives the other trials a turn before each.
 * One round of a slow server's messages outlasts a slice, so it does all at once.
 */
export async function inSlices({ pass, slow }, work) {
  const slices = slow ? 1 : SLICES;
  for (let slice = 0; slice < slices; slice++) {
    await pass();
    await work(1 / slices);
  }
}

/** Measures `work(share)`, which starts and ends with nothing in flight and resolves to how much it did. */
export async function cost(rig, work) {
  const { server, redis } = rig;
  const read = () => [server.cpuMicroseconds(), redis.cpuMicroseconds(), performance.now()];
  let spent = [0, 0, 0];
  let count = 0;
  await inSlices(rig, async (share) => {
    const before = read();
    count += await work(share);
    spent = read().map((value, i) => spent[i] + value - before[i]);
  });
  const [inServer, inRedis, ms] = spent;
  return { cpu: (inServer + inRedis) / count, redis: inRedis / count, rate: count / (ms / 1000) };
}
