import { IncomingMessage, STATUS_CODES } from "node:http";
import { type HeaderList, isAscii, RequestHeaders } from "../../protocol/headers.js";
import { canonicalAddress } from "../client-address.js";
import type { RequestHead } from "../engine.js";

/** How long a client may take over a head, a close, or any progress in reading a last write. */
export const PATIENCE_MS = 10_000;

/**
 * Node takes every request that offers an upgrade away from its HTTP server. Here only a WebSocket
 * counts as one, so a client that offers `h2c` is served as if it had not.
 */
export class Request extends IncomingMessage {
  get upgrade(): boolean {
    return this.method === "GET" && this.headers.upgrade?.toLowerCase() === "websocket";
  }

  set upgrade(_offered: boolean) {}
}

/** Node gives a header's bytes, one to a character. */
const asUtf8 = (value: string): string =>
  isAscii(value) ? value : Buffer.from(value, "latin1").toString();

export function readHead({
  method = "GET",
  url = "/",
  rawHeaders,
  socket,
}: IncomingMessage): RequestHead {
  const lines: string[] = [];
  for (let at = 0; at < rawHeaders.length; at += 2)
    lines.push(`${rawHeaders[at]?.toLowerCase()}:${asUtf8(rawHeaders[at + 1] ?? "")}`);
  const mark = url.indexOf("?");
  return {
    method,
    path: mark < 0 ? url : url.slice(0, mark),
    queryString: mark < 0 ? "" : url.slice(mark + 1),
    headers: new RequestHeaders(lines),
    peer: canonicalAddress(socket.remoteAddress ?? ""),
    secure: "encrypted" in socket,
  };
}

export function headerLines(headers: HeaderList): string[] {
  return headers.map(([name, value]) => `${name}: ${value}`);
}

/** For a socket that the HTTP server has let go of. */
export function closingHead(status: number, headers: HeaderList, length: number): string {
  return [
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? "Unknown"}`,
    ...headerLines(headers),
    `content-length: ${length}`,
    "connection: close\r\n\r\n",
  ].join("\r\n");
}
