import type { BackendFactory } from "../layer/backend.js";
import { backendAt } from "../layer/channels-redis/backend.js";

/** The backend behind `channels-redis://` URLs, for a bundler that cannot follow `createLayer`'s own import. */
export function channelsRedis(url: string): BackendFactory {
  return backendAt(url);
}
