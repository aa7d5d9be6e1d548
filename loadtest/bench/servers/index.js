import { floor } from "./floor.js";
import { millrace, millraceNode } from "./millrace.js";

/**
 * A server has a `name`, a `dialect` (see ../client/plain.js) and `start({ port, redisUrl, weighed })`,
 * which returns a `Program` of one process that also has `collectGarbage()`. `weighed` says that
 * the trial measures memory and not speed.
 */
export const servers = [floor, millrace, millraceNode];
