import type { Middleware } from "../protocol/app.js";

/** Joins middleware into one. The first is the outermost. */
export function stack(...middleware: readonly Middleware[]): Middleware {
  return (app) => middleware.reduceRight((inner, wrap) => wrap(inner), app);
}
