import { Producer } from "../client/producer.js";
import { cost, costColumns, inSlices } from "./cost.js";

/** The cost of a job that does nothing, to the worker and to Redis, which also takes it in. */
export function jobs({ concurrency }) {
  return {
    concurrency,
    columns: costColumns("job", "jobs"),
    clients: async ({ port, redisUrl, server }) => new Producer(port, await server.queue(redisUrl)),
    async run(rig, { warmup, seconds }) {
      // The tally listens before the worker has started, which must not count as warm-up.
      await rig.clients.feed(0);
      await inSlices(rig, (share) => rig.clients.feed(warmup * share));
      return cost(rig, (share) => rig.clients.feed(seconds * share));
    },
  };
}
