import type { App } from "../protocol/app.js";
import { StartupFailed } from "../protocol/errors.js";
import { type Options, resolveSettings, type Settings, type Values } from "./setting.js";

/** An app that has settings of its own. */
export interface Configurable<S extends Settings = Settings> {
  readonly settings: S;
  build(options?: Options<S>): App;
}

/** As a module's default export, gives each setting a flag, a variable and a line in `--help`. */
export function configurable<S extends Settings>(
  settings: S,
  build: (values: Values<S>) => App,
): Configurable<S> {
  return {
    settings,
    build(options = {}) {
      const app = build(resolveSettings(settings, options));
      if (typeof app === "function") return app;
      throw new StartupFailed(
        "The function given to configurable() must return an app, and cannot be async",
      );
    },
  };
}
