import type { Middleware, Receive } from "../protocol/app.js";
import { CloseCode } from "../protocol/close-codes.js";
import type { Connection } from "../protocol/connection.js";
import type { Event } from "../protocol/events.js";
import { setting } from "../settings/kinds.js";
import { resolveSettings } from "../settings/setting.js";

export interface MessageRate {
  /** Frames a second that one socket may keep up. 0 is no limit. */
  readonly perSecond: number;
  /** Frames that it may send at once after a pause. Default: two seconds' worth. */
  readonly burst?: number | undefined;
}

/** A token bucket, kept as the one time at which it will be full again. */
class Bucket {
  #fullAt = 0;
  readonly #check = this.#meter.bind(this);

  constructor(
    readonly source: Receive,
    readonly connection: Connection,
    readonly shape: { readonly costMs: number; readonly depthMs: number },
  ) {}

  receive(): Promise<Event> {
    return this.source().then(this.#check);
  }

  #meter(event: Event): Event | Promise<Event> {
    if (event.type !== "websocket.receive") return event;
    const now = performance.now();
    const owedMs = Math.max(0, this.#fullAt - now);
    this.#fullAt = now + owedMs + this.shape.costMs;
    if (owedMs <= this.shape.depthMs) return event;
    this.connection.close(CloseCode.TooFast, "sending too fast");
    return this.receive();
  }
}

/** Closes a socket with 4029 when it sends faster than this. The frame that is one too many is not handled. */
export function limitMessageRate(options: MessageRate): Middleware {
  const { perSecond, burst } = resolveSettings(
    {
      perSecond: setting.seconds("", 0, { max: 1e9 }),
      burst: setting.integer("", Math.ceil(options.perSecond * 2), { min: 1 }),
    },
    options,
  );
  if (perSecond === 0) return (app) => app;
  const costMs = 1000 / perSecond;
  const shape = { costMs, depthMs: costMs * (burst - 1) };
  return (app) => (scope, receive, send) => {
    if (scope.type !== "websocket") return app(scope, receive, send);
    const bucket = new Bucket(receive, scope.connection, shape);
    return app(scope, bucket.receive.bind(bucket), send);
  };
}
