#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { MillraceError } from "../protocol/errors.js";
import { addAppFlags } from "./app-command.js";
import { serveCommand } from "./serve-command.js";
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
  await program.parseAsync(args, { from: "user" });
}

main(process.argv.slice(2)).catch((error: unknown) => {
  // Millrace's own errors say all that is needed. An app's error needs its stack.
  console.error(error instanceof MillraceError ? `millrace: ${error.message}` : error);
  process.exit(1);
});
