import type { App, Receive, Send } from "../protocol/app.js";
import { BadRequest, Disconnected, NoRoute } from "../protocol/errors.js";
import type { HttpScope } from "../protocol/scope.js";

/** A web-standard handler. Hono's `app.fetch` is one, and sees the scope as `c.env`. */
export type FetchHandler = (request: Request, scope: HttpScope) => Response | Promise<Response>;

/** Makes an app of a web-standard handler. It sees paths from its mount, with no trailing slash. */
export function mount(handler: FetchHandler): App {
  return async (scope, receive, send) => {
    if (scope.type !== "http") throw new NoRoute(`A mounted handler cannot serve "${scope.type}"`);
    const left = new AbortController();
    const { signal } = scope.connection;
    const onLeave = (): void => left.abort(signal.reason);
    if (signal.aborted) return;
    signal.addEventListener("abort", onLeave);
    try {
      const response = await handler(toRequest(scope, receive, left.signal), scope);
      await sendResponse(response, send, left.signal, () =>
        signal.removeEventListener("abort", onLeave),
      );
    } catch (error) {
      // Whatever was awaiting the signal fails in its own way, and there is nobody left to tell.
      if (!left.signal.aborted) throw error;
    }
  };
}

function toRequest(scope: HttpScope, receive: Receive, signal: AbortSignal): Request {
  const { method, headers, queryString } = scope;
  const path = scope.path.slice(scope.rootPath.length).replace(/(?<=.)\/$/, "") || "/";
  const host = headers.get("host") ?? "localhost";
  const body = method === "GET" || method === "HEAD" ? null : bodyOf(receive);
  try {
    if (!path.startsWith("/") || /[/\\?#@]/.test(host)) throw new Error("the URL would change");
    const url = `${scope.scheme}://${host}${path}${queryString && `?${queryString}`}`;
    // A Request takes a header as bytes, one to a character.
    const pairs = Array.from(headers, ([name, value]) => [
      name,
      Buffer.from(value).toString("latin1"),
    ]);
    return new Request(url, { method, headers: pairs, body, signal, duplex: "half" });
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

const LATER = Symbol("later");

async function sendResponse(
  response: Response,
  send: Send,
  left: AbortSignal,
  beforeEnd: () => void,
): Promise<void> {
  await send({
    type: "http.response.start",
    status: response.status,
    headers: [...response.headers],
  });
  const reader: ReadableStreamDefaultReader<Uint8Array> | undefined = response.body?.getReader();
  const cancel = (): void => void reader?.cancel(left.reason).catch(() => {});
  if (left.aborted) return cancel();
  left.addEventListener("abort", cancel);
  let chunk = await reader?.read();
  let held = chunk?.value;
  if (reader && held) {
    // A body that ends within this turn goes out whole, with its length. Any other is streamed.
    const next = reader.read();
    const soon = await Promise.race([
      next,
      new Promise<typeof LATER>((resolve) => setImmediate(resolve, LATER)),
    ]);
    if (soon === LATER || !soon.done) {
      await send({ type: "http.response.body", body: held, moreBody: true });
      held = undefined;
      for (chunk = await next; !chunk.done; chunk = await reader.read()) {
        await send({ type: "http.response.body", body: chunk.value, moreBody: true });
      }
    }
  }
  beforeEnd();
  await send({ type: "http.response.body", body: held });
}
