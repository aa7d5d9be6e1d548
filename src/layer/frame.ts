import type { FrameData } from "../protocol/connection.js";

/** Bytes on their way to a client. One relayed frame sits in many outboxes at once. */
export class Frame {
  readonly bytes: Uint8Array;
  readonly binary: boolean;
  /** The whole WebSocket frame, plain and deflated, kept by an engine that builds its own. */
  wire: Uint8Array | undefined;
  deflatedWire: Uint8Array | undefined;

  constructor(data: FrameData) {
    this.binary = typeof data !== "string";
    // Bytes are copied, since the caller may reuse them before they are written.
    this.bytes = Buffer.from(data);
  }
}

/** The server's side of a connection, as the layer sees it. */
export interface Client {
  write(frame: Frame): void;
  close(code: number, reason: string, status?: number): void;
  fail(error: unknown): void;
}
