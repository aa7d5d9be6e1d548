import type { BackendFactory } from "../layer/backend.js";
import { backendAt } from "../layer/postgres/backend.js";

/** The backend behind `postgres://` URLs, for a bundler that cannot follow `createLayer`'s own import. */
export function postgres(url: string): BackendFactory {
  return backendAt(url);
}
