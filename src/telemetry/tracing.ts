import {
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { messageOf } from "../protocol/errors.js";
import type { Received, TraceContext } from "../protocol/layer.js";

/** Where every 1.x copy of the API registers an SDK. It has no call that says whether one is there. */
const REGISTRY = Symbol.for("opentelemetry.js.api.1");

/** A context rides in the room that a message has beside its payload, so large baggage stays behind. */
const MAX_FIELD_LENGTH = 512;

function isOn(): boolean {
  return Reflect.get(globalThis, REGISTRY)?.trace !== undefined;
}

/** The usable fields of a context, which may have come from any writer to the backend. */
function fieldsOf(carrier: unknown): TraceContext {
  if (typeof carrier !== "object" || carrier === null) return {};
  return Object.fromEntries(
    Object.entries(carrier).filter(
      ([, value]) => typeof value === "string" && value.length <= MAX_FIELD_LENGTH,
    ),
  );
}

async function within<T>(span: Span, run: () => Promise<T>): Promise<T> {
  try {
    return await run();
  } catch (error) {
    span.recordException(error instanceof Error ? error : messageOf(error));
    span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
    throw error;
  } finally {
    span.end();
  }
}

/** Runs a publish in a span, and hands it the context to put in the message. */
export function tracePublish(
  operation: "send" | "groupSend",
  destination: string,
  publish: (carrier?: TraceContext) => Promise<void>,
): Promise<void> {
  if (!isOn()) return publish();
  const attributes = {
    "messaging.system": "millrace",
    "messaging.operation.type": "send",
    "messaging.operation.name": operation,
    "messaging.destination.name": destination,
  };
  // A group's name may be a user's text, so it is no part of the span's name.
  const span = trace
    .getTracer("millrace")
    .startSpan(operation, { kind: SpanKind.PRODUCER, attributes });
  const carrier = {};
  propagation.inject(trace.setSpan(context.active(), span), carrier);
  return within(span, () => publish(fieldsOf(carrier)));
}

/** Runs a job in a span that is a child of its publish. */
export function traceJob<T>(job: Received, run: () => Promise<T>): Promise<T> {
  if (!isOn()) return run();
  const attributes = {
    "messaging.system": "millrace",
    "messaging.operation.type": "process",
    "messaging.operation.name": "process",
    "messaging.destination.name": job.channel,
    "millrace.event.type": job.event.type,
    "millrace.retries": job.retries ?? 0,
  };
  return trace
    .getTracer("millrace")
    .startActiveSpan(
      `process ${job.channel}`,
      { kind: SpanKind.CONSUMER, attributes },
      propagation.extract(ROOT_CONTEXT, fieldsOf(job.trace)),
      (span) => within(span, run),
    );
}
