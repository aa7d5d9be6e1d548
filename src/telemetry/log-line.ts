import { printable } from "./terminal.js";

function field([name, value]: [string, unknown]): string {
  const bare = typeof value === "string" && /^[\w./:@-]+$/.test(value);
  return `${name}=${bare ? value : JSON.stringify(value)}`;
}

/** Turns one of pino's JSON lines into text for a person. An error's stack is indented below it. */
export function readableLine(json: string): string {
  const { time, level, msg, pid: _pid, hostname: _hostname, ...fields } = JSON.parse(json);
  const stack: unknown = fields.err?.stack;
  const trace = typeof stack === "string" && stack !== "" ? stack.split("\n") : [];
  if (trace.length > 0) delete fields.err;
  const head = [
    new Date(time).toTimeString().slice(0, 8),
    String(level).toUpperCase().padEnd(5),
    msg,
    ...Object.entries(fields).map(field),
  ].join(" ");
  return `${[head, ...trace].map(printable).join("\n    ")}\n`;
}
