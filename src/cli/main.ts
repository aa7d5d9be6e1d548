#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { MillraceError } from "../protocol/errors.js";
import { printable } from "../telemetry/terminal.js";
import { addAppFlags } from "./app-command.js";
import { deadCommand } from "./dead-command.js";
import { sendCommand } from "./send-command.js";
import { serveCommand } from "./serve-command.js";
import { statusCommand } from "./status-command.js";
import { tailCommand } from "./tail-command.js";
import { workerCommand } from "./worker-command.js";

const { version }: { version: string } = createRequire(import.meta.url)("../../package.json");

async function main(args: string[]): Promise<void> {
  const program = new Command("millrace")
    .description("Consumers, groups, a channel layer and background workers")
    .version(version);
  for (const command of [serveCommand(), workerCommand()]) {
    await addAppFlags(command, args);
    program.addCommand(command);
  }
  for (const command of [statusCommand(), sendCommand(), tailCommand(), deadCommand()])
    program.addCommand(command);
  await program.parseAsync(args, { from: "user" });
}

main(process.argv.slice(2)).catch((error: unknown) => {
  // Millrace's own errors say all that is needed. An app's error needs its stack.
  console.error(error instanceof MillraceError ? `millrace: ${printable(error.message)}` : error);
  process.exit(1);
});
