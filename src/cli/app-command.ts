import type { Command } from "commander";
import type { App } from "../protocol/app.js";
import type { Configurable } from "../settings/configurable.js";
import { addFlags, readSettings } from "./flags.js";
import { loadApp } from "./load-app.js";

/** Builds a module's app from the command's flags and the environment. */
export function buildApp(command: Command, module: Configurable): App {
  return module.build(readSettings(command, module.settings));
}

/** Gives a command the flags of the app that it is about to run, when that is its first argument. */
export async function addAppFlags(command: Command, args: readonly string[]): Promise<void> {
  const [name, file] = args;
  if (name !== command.name() || file === undefined || file.startsWith("-")) return;
  addFlags(command.optionsGroup("The app's own options:"), (await loadApp(file)).settings);
}
