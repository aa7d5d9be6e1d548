import type { App } from "../protocol/app.js";
import { StartupFailed } from "../protocol/errors.js";
import { type Configurable, configurable } from "../settings/configurable.js";
import { importFile } from "./import-file.js";

function isConfigurable(value: unknown): value is Configurable {
  return typeof value === "object" && value !== null && "settings" in value && "build" in value;
}

function isApp(value: unknown): value is App {
  return typeof value === "function";
}

function defaultOf(module: unknown): unknown {
  return typeof module === "object" && module !== null && "default" in module
    ? module.default
    : undefined;
}

/** Imports a module, in TypeScript or JavaScript, whose default export is an app. */
export async function loadApp(file: string): Promise<Configurable> {
  const exported = defaultOf(await importFile(file));
  // A module that was compiled to CommonJS has its default export one level down.
  const app = defaultOf(exported) ?? exported;
  if (isApp(app)) return configurable({}, () => app);
  if (isConfigurable(app)) return app;
  throw new StartupFailed(
    `${file} must export an app as its default, as in: export default protocols({ … })`,
  );
}
