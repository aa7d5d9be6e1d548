import type { Middleware } from "../protocol/app.js";
import { Forbidden, quote } from "../protocol/errors.js";
import type { HttpScope, WebSocketScope } from "../protocol/scope.js";
import { setting } from "../settings/kinds.js";
import { resolveSettings } from "../settings/setting.js";

const HOST = /^\.?[a-z\d_-]+(\.[a-z\d_-]+)*$/i;
const EXACT = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*\s]+\/?$/i;
const READS = new Set(["GET", "HEAD", "OPTIONS"]);
const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;

export const originsSetting = setting.list("Origins that may connect and write, besides its own", {
  expects: "origins such as https://app.example.com, example.com, .example.com or *",
  accepts: (text) => text === "*" || HOST.test(text) || (EXACT.test(text) && URL.canParse(text)),
});

/** `URL.origin` is "null" for the schemes of app shells, such as `capacitor:`. */
const spelling = (url: URL): string => `${url.protocol}//${url.host}`;

function matcherOf(pattern: string): (origin: URL) => boolean {
  if (EXACT.test(pattern)) {
    const exact = spelling(new URL(pattern));
    return (origin) => spelling(origin) === exact;
  }
  const host = pattern.toLowerCase();
  return host.startsWith(".")
    ? ({ hostname }) => `.${hostname}`.endsWith(host)
    : ({ hostname }) => hostname === host;
}

/** An https page passes on a plain link, because a proxy may have ended TLS without saying so. */
function isSameOrigin(origin: URL, { scheme, headers }: WebSocketScope | HttpScope): boolean {
  const plain = scheme === "http" || scheme === "ws";
  if (origin.protocol !== "https:" && !(plain && origin.protocol === "http:")) return false;
  const own = `${origin.protocol}//${headers.get("host") ?? ""}`;
  return URL.canParse(own) && new URL(own).host === origin.host;
}

/**
 * Whether CORS protects this request already. A browser hides the answer to a read, and asks the
 * app before any write that a form could not make. Cookies are never left to CORS alone.
 */
function isLeftToCors({ method, headers }: HttpScope): boolean {
  if (READS.has(method)) return true;
  if (headers.get("cookie") !== undefined) return false;
  return (
    method !== "POST" ||
    JSON_TYPE.test(headers.get("content-type") ?? "") ||
    /^bearer /i.test(headers.get("authorization") ?? "")
  );
}

/** Whether an Origin header names the request's own origin or a listed one. */
export function originTest(
  origins: readonly string[],
): (origin: string, scope: WebSocketScope | HttpScope) => boolean {
  if (origins.includes("*")) return () => true;
  const matchers = origins.map(matcherOf);
  return (text, scope) => {
    if (!URL.canParse(text)) return false;
    const origin = new URL(text);
    return isSameOrigin(origin, scope) || matchers.some((matches) => matches(origin));
  };
}

/**
 * Answers 403 to sockets and writes from another site's page, unless its origin is listed. A client
 * with no Origin is no browser, and passes. `serve` applies it with its `origins` setting.
 */
export function checkOrigin(allowed: readonly string[] = []): Middleware {
  const { origins } = resolveSettings({ origins: originsSetting }, { origins: allowed });
  if (origins.includes("*")) return (app) => app;
  const isAllowed = originTest(origins);
  const passes = (origin: string, scope: WebSocketScope | HttpScope): boolean =>
    (scope.type === "http" && isLeftToCors(scope)) || isAllowed(origin, scope);

  return (app) => (scope, receive, send) => {
    if (scope.type !== "websocket" && scope.type !== "http") return app(scope, receive, send);
    const origin = scope.headers.get("origin");
    if (origin === undefined || passes(origin, scope)) return app(scope, receive, send);
    const refusal = new Forbidden(`The origin ${quote(origin)} is not among the allowed origins`);
    if (scope.type === "http") return Promise.reject(refusal);
    // Denied outright: a foreign page is owed no close code, and must never hold an open socket.
    return send({ type: "websocket.close" }).then(() => Promise.reject(refusal));
  };
}
