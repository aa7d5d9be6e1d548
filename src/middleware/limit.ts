import type { Middleware } from "../protocol/app.js";
import type { HttpScope, WebSocketScope } from "../protocol/scope.js";
import { setting } from "../settings/kinds.js";
import { resolveSettings } from "../settings/setting.js";

export interface ConnectionLimit {
  /** Tells this limit from others. Limits with one name share their slots. */
  readonly name: string;
  /** Connections at once for each key, across the cluster. 0 is no limit. */
  readonly limit: number;
  /** What to count by, such as a user or an address. Undefined exempts the connection. Default: all as one. */
  readonly by?: (scope: WebSocketScope | HttpScope) => string | undefined;
}

/** Admits a connection only while there is a slot for it; otherwise 4000, or 429 over HTTP. */
export function limitConnections(options: ConnectionLimit): Middleware {
  const { limit } = resolveSettings({ limit: setting.integer("", 0) }, options);
  const { by = () => "" } = options;
  const prefix = `${encodeURIComponent(options.name)}:`;
  if (limit === 0) return (app) => app;
  return (app) => async (scope, receive, send) => {
    if (scope.type === "websocket" || scope.type === "http") {
      const key = by(scope);
      if (key !== undefined) await scope.connection.hold(prefix + key, limit);
    }
    return app(scope, receive, send);
  };
}

/** Counts by the client's address. An IPv6 client counts by its /64, all of which it can use. */
export function byAddress({ client }: WebSocketScope | HttpScope): string {
  if (!client.includes(":")) return client;
  const [head = [], tail = []] = client.split("::").map((part) => part.split(":").filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => "0");
  return `${[...head, ...zeros, ...tail].slice(0, 4).join(":")}::/64`;
}
