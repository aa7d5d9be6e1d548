import { printable } from "../telemetry/terminal.js";

/** Reads the holder, since a Buffer has been through its `toJSON` before a replacer sees it. */
function bytesAsText(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  return original instanceof Uint8Array
    ? { base64: Buffer.from(original).toString("base64") }
    : value;
}

/** JSON that a terminal will not obey, with bytes as base64. */
export function jsonLine(value: unknown): string {
  return printable(JSON.stringify(value, bytesAsText));
}
