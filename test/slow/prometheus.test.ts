import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { withOps } from "../support/ops.js";
import { ROOT } from "../support/process.js";
import { useRedis } from "../support/redis.js";

const redis = useRedis();
const read = (path) => readFileSync(ROOT + path, "utf8");
const promtool = (args, input = "") =>
  execFileSync("promtool", args, { cwd: `${ROOT}infra/prometheus`, input, encoding: "utf8" });
const startWorker = () =>
  withOps(["worker", "test/cli/apps/jobs.mjs", "jobs"], { MILLRACE_LAYER: redis.url });

test("promtool accepts the configuration and its rules", () => {
  expect(promtool(["check", "config", "prometheus.yml"])).toMatch(/SUCCESS: \d+ rules found/);
});

test("every alert has rule tests, and they pass", () => {
  const names = (file, pattern) => new Set(read(`infra/prometheus/${file}`).match(pattern));
  expect(names("alerts.test.yml", /(?<=alertname: )\w+/g)).toEqual(
    names("alerts.yml", /(?<=alert: )\w+/g),
  );
  expect(promtool(["test", "rules", "alerts.test.yml"])).toContain("SUCCESS");
});

test("promtool finds no fault in a real scrape", async () => {
  const text = await (await startWorker()).text();
  expect(text).toContain("millrace_sockets 0");
  expect(promtool(["check", "metrics"], text)).toBe("");
});

test.each(["infra/prometheus/alerts.yml", "docs/observability.md"])(
  "every metric that %s names is in a real scrape",
  async (path) => {
    const scraped = new Set((await (await startWorker()).text()).match(/\bmillrace_\w+/g));
    const named = read(path).match(/\bmillrace_\w+/g);
    expect(named.length).toBeGreaterThan(0);
    expect(named.filter((name) => !scraped.has(name))).toEqual([]);
  },
);
