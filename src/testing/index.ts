export { ApplicationCommunicator, type TestScope } from "./application.js";
export {
  type RequestOptions,
  TestClient,
  type TestClientOptions,
  type TestResponse,
} from "./client.js";
export { type ConformanceCase, layerConformance } from "./conformance/suite.js";
export { HttpCommunicator } from "./http.js";
export type { HttpCommunicatorOptions } from "./http-call.js";
export type { ResponseHead } from "./http-wire.js";
export { type LiveServer, liveServer } from "./live-server.js";
export type { Handshake } from "./socket-wire.js";
export { type CommunicatorOptions, TimedOut } from "./stage.js";
export { WebSocketCommunicator, type WebSocketCommunicatorOptions } from "./websocket.js";
export { WorkerCommunicator, type WorkerCommunicatorOptions } from "./worker.js";
