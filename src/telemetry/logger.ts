import { pino } from "pino";
import type { Logger } from "../protocol/telemetry.js";
import { setting } from "../settings/kinds.js";
import type { Values } from "../settings/setting.js";

export const logSettings = {
  logLevel: setting.choice("The least important log lines to write", [
    "info",
    "debug",
    "warn",
    "error",
    "silent",
  ]),
};

/** JSON lines on standard error, which leaves standard output to what a command prints. */
export function createLogger(level: Values<typeof logSettings>["logLevel"]): Logger {
  return pino({ level, formatters: { level: (label) => ({ level: label }) } }, process.stderr);
}
