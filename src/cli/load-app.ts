import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { App } from "../protocol/app.js";
import { StartupFailed } from "../protocol/errors.js";
import { type Configurable, configurable } from "../settings/configurable.js";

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

let readsTypeScript = false;

/** Imports a module, in TypeScript or JavaScript, whose default export is an app. */
export async function loadApp(file: string): Promise<Configurable> {
  const path = resolve(file);
  if (!existsSync(path)) throw new StartupFailed(`There is no file ${file}`);
  if (/\.[cm]?tsx?$/.test(path) && !readsTypeScript) {
    readsTypeScript = true;
    (await import("tsx/esm/api")).register();
    (await import("tsx/cjs/api")).register();
  }
  const exported = defaultOf(await import(pathToFileURL(path).href));
  // A module that was compiled to CommonJS has its default export one level down.
  const app = defaultOf(exported) ?? exported;
  if (isApp(app)) return configurable({}, () => app);
  if (isConfigurable(app)) return app;
  throw new StartupFailed(
    `${file} must export an app as its default, as in: export default protocols({ … })`,
  );
}
