import type { GapReason } from "./types.js";

export type WireFrame = string | Uint8Array<ArrayBuffer>;

/** A record of `millrace.v1`, with a binary frame's data under `bytes`. */
export interface WireRecord {
  readonly d?: unknown;
  readonly t?: string;
  readonly bytes?: Uint8Array;
  readonly g?: string;
  readonly p?: string;
  readonly gap?: GapReason;
  readonly ack?: string;
}

/** The text before a separator, and the bytes after it. */
export function split(bytes: Uint8Array, separator: number): [string, Uint8Array] {
  const end = bytes.indexOf(separator);
  return [new TextDecoder().decode(bytes.subarray(0, Math.max(end, 0))), bytes.subarray(end + 1)];
}

export function decode(data: unknown): WireRecord[] {
  if (typeof data === "string") return [...JSON.parse(data)];
  const [record, bytes] = split(new Uint8Array(data as ArrayBuffer), 10);
  return [{ ...JSON.parse(record), bytes }];
}

/** Bytes are copied, so that a frame sent again is the same whatever became of them. */
export function encode(id: string, value: unknown, stream: string | undefined): WireFrame {
  const data = value instanceof ArrayBuffer ? new Uint8Array(value) : value;
  if (ArrayBuffer.isView(data)) {
    const head = new TextEncoder().encode(stream === undefined ? `${id}\n` : `${id}\n${stream}\0`);
    const frame = new Uint8Array(head.length + data.byteLength);
    frame.set(head);
    frame.set(new Uint8Array(data.buffer, data.byteOffset, data.byteLength), head.length);
    return frame;
  }
  const text: string | undefined = typeof data === "string" ? data : JSON.stringify(data);
  if (text === undefined || data instanceof Blob)
    throw new TypeError("Send text, bytes or a JSON value; of a Blob, its arrayBuffer()");
  return `${id}\n${stream === undefined ? text : JSON.stringify({ stream, payload: data })}`;
}
