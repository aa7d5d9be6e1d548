export { connect } from "./connect.js";
export { SendFailed } from "./send-queue.js";
export type { Client, ClientOptions, Closure, GapReason, State, Stream } from "./types.js";
