import type { Middleware } from "../protocol/app.js";
import type { Meter } from "../protocol/connection.js";
import { setting } from "../settings/kinds.js";
import { resolveSettings } from "../settings/setting.js";

export interface MessageRate {
  /** Frames a second that one socket may keep up. 0 is no limit. */
  readonly perSecond: number;
  /** Frames that it may send at once after a pause. Default: two seconds' worth. */
  readonly burst?: number | undefined;
}

/** A token bucket, kept as the one time at which it will be full again. */
class Bucket implements Meter {
  #fullAt = 0;

  constructor(readonly shape: { readonly costMs: number; readonly depthMs: number }) {}

  admit(): boolean {
    const now = performance.now();
    const owedMs = Math.max(0, this.#fullAt - now);
    this.#fullAt = now + owedMs + this.shape.costMs;
    return owedMs <= this.shape.depthMs;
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
    if (scope.type === "websocket") scope.connection.meter(new Bucket(shape));
    return app(scope, receive, send);
  };
}
