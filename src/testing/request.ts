import type { App } from "../protocol/app.js";
import { type HeaderList, RequestHeaders } from "../protocol/headers.js";
import type { RequestHead } from "../server/engine.js";
import { Host } from "../server/host.js";
import { serverSettings } from "../server/settings.js";
import { type Options, resolveSettings } from "../settings/setting.js";
import type { CommunicatorOptions, Stage } from "./stage.js";

export type HeadersOption = Readonly<Record<string, string>> | HeaderList | Headers;

/** Who is connecting, and the settings of the server that they reach. */
export interface ClientOptions extends CommunicatorOptions, Options<typeof serverSettings> {
  readonly headers?: HeadersOption | undefined;
  /** The client's address. Default: 127.0.0.1. */
  readonly client?: string | undefined;
}

/** A path is on `http://localhost`. A whole URL sets the host and the scheme, and is never fetched. */
export function urlOf(target: string): URL {
  return new URL(target.startsWith("/") ? `http://localhost${target}` : target);
}

export function headersOf(given: HeadersOption = {}): Headers {
  const pairs = Symbol.iterator in given ? [...given] : Object.entries(given);
  return new Headers(pairs.map(([name, value]) => [name, value]));
}

export function headOf(
  method: string,
  url: URL,
  headers: Headers,
  peer = "127.0.0.1",
): RequestHead {
  if (!headers.has("host")) headers.set("host", url.host);
  return {
    method,
    path: url.pathname,
    queryString: url.search.slice(1),
    headers: RequestHeaders.from(headers),
    peer,
    secure: url.protocol === "https:" || url.protocol === "wss:",
  };
}

/** A server without its engine. */
export async function openHost(app: App, stage: Stage, options: ClientOptions): Promise<Host> {
  const settings = resolveSettings(serverSettings, options);
  return new Host(app, await stage.open(), settings);
}
