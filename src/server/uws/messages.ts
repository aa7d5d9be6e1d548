import { STATUS_CODES } from "node:http";
import { type HeaderList, isAscii, RequestHeaders } from "../../protocol/headers.js";
import { canonicalAddress } from "../client-address.js";
import type { RequestHead, Response } from "../engine.js";
import type { UwsRequest, UwsResponse } from "./library.js";

/** Copies all that is needed of a request, which is valid only until its handler returns. */
export function readHead(response: UwsResponse, request: UwsRequest, secure: boolean): RequestHead {
  const lines: string[] = [];
  request.forEach((name, value) => {
    lines.push(`${name}:${value}`);
  });
  return {
    method: request.getCaseSensitiveMethod(),
    path: request.getUrl(),
    queryString: request.getQuery() ?? "",
    headers: new RequestHeaders(lines),
    peer: addressOf(Buffer.from(response.getRemoteAddress())),
    secure,
  };
}

function addressOf(bytes: Buffer): string {
  if (bytes.length !== 16) return bytes.join(".");
  return canonicalAddress(bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:"));
}

/** The status goes first: a header written before it would fix it at 200. */
export function writeHead(response: UwsResponse, status: number, headers: HeaderList): void {
  response.writeStatus(`${status} ${STATUS_CODES[status] ?? "Unknown"}`);
  for (const [name, value] of headers)
    response.writeHeader(name, isAscii(value) ? value : Buffer.from(value, "latin1"));
}

export function writeResponse(response: UwsResponse, { status, headers, body }: Response): void {
  response.cork(() => {
    writeHead(response, status, headers);
    if (body === undefined) response.endWithoutBody();
    else response.end(body);
  });
}

/** The library's buffers are lent only for the length of a callback. */
export function copyOf(lent: ArrayBuffer): Buffer {
  return Buffer.from(new Uint8Array(lent));
}
