import type { App } from "../protocol/app.js";
import { NoRoute } from "../protocol/errors.js";
import type { Layer } from "../protocol/layer.js";
import type { ChannelScope } from "../protocol/scope.js";
import type { Logger } from "../protocol/telemetry.js";
import { checkedConcurrency } from "./concurrency.js";
import { type EventHandlers, tableOf } from "./handlers.js";

/** One message of a fixed channel, as its handler sees it. */
export interface Job {
  readonly scope: ChannelScope;
  readonly channel: string;
  readonly layer: Layer;
  readonly log: Logger;
  /** Aborts when a stopping worker can wait for the job no longer. */
  readonly signal: AbortSignal;
}

export interface WorkerConsumer {
  readonly on: EventHandlers<Job>;
  /** How many jobs one worker runs at once, unless it is started with another number. Default: 1. */
  readonly concurrency?: number;
}

/** Makes an app that handles the messages of a fixed channel. */
export function worker(consumer: WorkerConsumer): App {
  const table = tableOf(consumer.on);
  const concurrency = checkedConcurrency(consumer.concurrency);
  return async (scope, receive, send) => {
    if (scope.type !== "channel")
      throw new NoRoute(`A worker consumer cannot serve "${scope.type}"`);
    const message = await receive();
    if (message.type === "channel.connect") return send({ type: "channel.accept", concurrency });
    if (message.type !== "layer.message") return;
    const { channel, layer, telemetry, signal } = scope;
    const { type } = message.event;
    const handler = table.get(type);
    if (!handler) return telemetry.dropped("unhandled", 1, { channel, type });
    await handler({ scope, channel, layer, log: telemetry.log, signal }, message.event, message);
  };
}
