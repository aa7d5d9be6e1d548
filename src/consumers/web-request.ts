import type { Receive } from "../protocol/app.js";
import { BadRequest, Disconnected } from "../protocol/errors.js";
import type { HttpScope } from "../protocol/scope.js";

const NOT_ASCII = /[\u0080-\uffff]/;

function originOf({ scheme, headers }: HttpScope): string {
  const host = headers.get("host") ?? "localhost";
  if (!/^[^/\\?#@]+$/.test(host)) throw new BadRequest("malformed Host header");
  return `${scheme}://${host}`;
}

/**
 * The URL that a client would use for `path` inside the current mount, or for this very request.
 * The host is the one that the client named.
 */
export function absoluteUrl(scope: HttpScope, path?: string): URL {
  const { rootPath, queryString } = scope;
  const rest =
    path === undefined
      ? `${scope.path}${queryString && `?${queryString}`}`
      : `${rootPath}${path.startsWith("/") ? "" : "/"}${path}`;
  return new URL(originOf(scope) + rest);
}

/**
 * HEAD becomes GET, and the server leaves out the body. Given HEAD, Hono runs the GET route and
 * drops its body uncancelled, so an endless stream's source would never be told to stop.
 */
export function toRequest(scope: HttpScope, receive: Receive, signal: AbortSignal): Request {
  const { method, queryString } = scope;
  const whole = scope.path.slice(scope.rootPath.length);
  const path = (whole.endsWith("/") ? whole.slice(0, -1) : whole) || "/";
  if (!path.startsWith("/")) throw new BadRequest("malformed request");
  const url = `${originOf(scope)}${path}${queryString && `?${queryString}`}`;
  try {
    const request =
      method === "GET" || method === "HEAD"
        ? new Request(url, { signal })
        : new Request(url, { method, signal, body: bodyOf(receive), duplex: "half" });
    // Appending skips the constructor's two passes over a list of headers.
    const { headers } = request;
    for (const [name, value] of scope.headers) {
      // A Request takes a header as bytes, one to a character.
      headers.append(name, NOT_ASCII.test(value) ? Buffer.from(value).toString("latin1") : value);
    }
    return request;
  } catch (cause) {
    throw new BadRequest("malformed request", { cause });
  }
}

function bodyOf(receive: Receive): ReadableStream<Uint8Array> {
  return new ReadableStream(
    {
      async pull(controller) {
        for (;;) {
          const event = await receive();
          if (event.type === "http.disconnect") throw new Disconnected("The request was cut short");
          if (event.type !== "http.request") continue;
          if (event.body.length > 0) controller.enqueue(event.body);
          if (!event.moreBody) controller.close();
          if (event.body.length > 0 || !event.moreBody) return;
        }
      },
    },
    { highWaterMark: 0 },
  );
}
