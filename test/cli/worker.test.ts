import { createLayer } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { millrace } from "../support/process.js";
import { useRedis } from "../support/redis.js";

const redis = useRedis();

function work(args, env = { MILLRACE_LAYER: redis.url }) {
  const program = millrace(["worker", "test/cli/apps/jobs.mjs", ...args], { env });
  onTestFinished(() => program.kill());
  return program;
}

test("a channel with no route is an error at start", async () => {
  const program = work(["jobs", "jbos"]);
  expect(await program.exited).toBe(1);
  expect(program.output).toMatch(/^millrace: Cannot consume jbos: .*jobs\n$/);
});

test("the memory layer is refused, with what to do instead", async () => {
  const program = work(["jobs"], {});
  expect(await program.exited).toBe(1);
  expect(program.output).toMatch(/memory layer: set MILLRACE_LAYER/);
});

test("on SIGTERM an idle worker exits 0 without waiting out its drain time", async () => {
  const program = work(["jobs", "--drain-seconds", "3600"]);
  await program.printed(/consuming jobs/);
  program.signal("SIGTERM");
  expect(await program.exited).toBe(0);
});

test("on SIGTERM a busy worker finishes what it holds, and takes no more", async () => {
  const layer = await createLayer(redis.url);
  onTestFinished(() => layer.close());
  const next = async (channel, count) => {
    const events = [];
    while (events.length < count) events.push((await layer.receive(channel)).event);
    return events.map(({ type, id }) => `${type} ${id}`).sort();
  };
  const program = work(["jobs", "--concurrency", "2"]);
  await program.printed(/consuming jobs/);
  for (const id of [1, 2, 3, 4]) await layer.send("jobs", { type: "hold", id });
  expect(await next("progress", 2)).toEqual(["started 1", "started 2"]);

  program.signal("SIGTERM");
  await program.printed(/stopping/);
  await layer.send("release", { type: "go" });
  await layer.send("release", { type: "go" });
  expect(await program.exited).toBe(0);
  expect(await next("progress", 2)).toEqual(["finished 1", "finished 2"]);
  expect(await next("jobs", 2)).toEqual(["hold 3", "hold 4"]);
});
