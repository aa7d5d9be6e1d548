import { context, propagation, SpanStatusCode, trace } from "@opentelemetry/api";
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-node";
import { channels, createLayer, startWorker, worker } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { useRedis } from "../support/redis.js";

const redis = useRedis();

function startTracing() {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => {
    for (const api of [trace, context, propagation]) api.disable();
  });
  return (name) => exporter.getFinishedSpans().find((span) => span.name === name);
}

async function sender(on = undefined) {
  const layer = await createLayer(redis.url);
  onTestFinished(() => layer.close());
  if (!on) return layer;
  const options = { layer: redis.url, channels: ["jobs"], logLevel: "silent" };
  const running = await startWorker(channels({ jobs: worker({ on }) }), options);
  onTestFinished(() => running.close());
  return layer;
}

test("a trace runs from a publish, through the worker, to what the worker publishes", async () => {
  const span = startTracing();
  const layer = await sender({ work: (job) => job.layer.groupSend("done", { type: "done" }) });
  await trace.getTracer("app").startActiveSpan("request", async (request) => {
    await layer.send("jobs", { type: "work" });
    request.end();
  });
  await expect.poll(() => span("process jobs")).toBeDefined();
  const chain = ["request", "send", "process jobs", "groupSend"].map(span);
  expect(chain.slice(1).map((each) => each.parentSpanContext.spanId)).toEqual(
    chain.slice(0, -1).map((each) => each.spanContext().spanId),
  );
});

test("a job that came through a group and throws marks its span", async () => {
  const span = startTracing();
  const layer = await sender({ work: () => Promise.reject(new Error("broken")) });
  await layer.groupAdd("all", "jobs");
  await layer.groupSend("all", { type: "work" });
  await expect.poll(() => span("process jobs")?.status.code).toBe(SpanStatusCode.ERROR);
  expect(span("process jobs").parentSpanContext.spanId).toBe(
    span("groupSend").spanContext().spanId,
  );
});

test("without an SDK a message carries no context", async () => {
  const layer = await sender();
  await layer.send("plain", { type: "work" });
  expect(await layer.receive("plain")).not.toHaveProperty("trace");
});
