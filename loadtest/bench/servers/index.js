import { centrifugo } from "./centrifugo.js";
import { channelsCore, channelsPubsub } from "./channels.js";
import { floor } from "./floor.js";
import { millrace } from "./millrace.js";
import { socketIo, socketIoUws } from "./socket-io.js";

export const rivals = [socketIoUws, socketIo, centrifugo, channelsPubsub, channelsCore];

/**
 * A server has a `name`, `versions()`, and `start({ port, redisUrl, weighed, concurrency })`, which
 * returns a `Program`. `weighed` says that the trial measures memory and not speed. A chat server
 * has a `dialect` (see ../client/plain.js), and a worker has `queue(redisUrl)`.
 *
 * A `peer` may fail without failing the run, one that `needs` a file is skipped without it, and a
 * `slow` one gets fewer sockets where the whole number would take too long.
 */
export const servers = [floor, millrace, ...rivals];
