export { type ConformanceCase, layerConformance } from "./conformance/suite.js";
export type { Handshake } from "./socket-wire.js";
export { TimedOut } from "./stage.js";
export { WebSocketCommunicator, type WebSocketOptions } from "./websocket.js";
