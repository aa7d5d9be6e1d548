import { validateHeaderName, validateHeaderValue } from "node:http";
import { messageOf, ProtocolError } from "../protocol/errors.js";
import type { HeaderList } from "../protocol/headers.js";
import type { Response } from "./engine.js";

/** These describe the bytes on the wire, which only the engine knows. */
const ENGINES_OWN = /^(content-length|transfer-encoding|connection|keep-alive|upgrade|date)$/i;

const JSON_TYPE: HeaderList = [["content-type", "application/json"]];
const JSON_RETRY: HeaderList = [...JSON_TYPE, ["retry-after", "1"]];

/** An app's headers, checked so that no value can break out of its line. */
export function checkedHeaders(headers: HeaderList = []): HeaderList {
  try {
    for (const [name, value] of headers) {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    }
  } catch (cause) {
    throw new ProtocolError(messageOf(cause), { cause });
  }
  return headers.filter(([name]) => !ENGINES_OWN.test(name));
}

export function checkedStatus(status: number): number {
  if (Number.isInteger(status) && status >= 200 && status <= 599) return status;
  throw new ProtocolError(`An HTTP status must be from 200 to 599, not ${status}`);
}

export function jsonResponse(status: number, value: object): Response {
  const headers = status === 503 || status === 429 ? JSON_RETRY : JSON_TYPE;
  return { status, headers, body: JSON.stringify(value) };
}

export function errorResponse(status: number, reason: string): Response {
  return jsonResponse(status, { error: reason });
}
