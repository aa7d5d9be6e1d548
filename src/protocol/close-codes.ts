/** The WebSocket close codes that Millrace sends. Each tells a client whether to come back. */
export const CloseCode = {
  Normal: 1000,
  /** The request can never work. Stop. */
  BadRequest: 1008,
  /** A message was over the size limit. Stop. */
  TooLarge: 1009,
  /** A handler threw. Retry. */
  HandlerFailed: 1011,
  /** The node is draining. Retry soon. */
  Draining: 1012,
  /** The layer is unavailable. Retry. */
  LayerUnavailable: 1013,
  /** A limit is reached. Retry later. */
  AtCapacity: 4000,
  /** Not authenticated, or the token expired. Get a new token. */
  Unauthenticated: 4001,
  /** Forbidden. Stop. */
  Forbidden: 4003,
  /** Too slow to read. Retry and resume. */
  TooSlow: 4008,
  /** Sending too fast. Retry later. */
  TooFast: 4029,
} as const;

/** Why a connection or a stream ended. The code is 1006 where the other side gave none. */
export interface Closure {
  readonly code: number;
  readonly reason: string;
}

/** What an app sees when the link ended without a close frame. It is never sent. */
export const NO_CLOSE_FRAME = 1006;

/** Whether RFC 6455 and its registry allow this code in a close frame. */
export function isSendableCloseCode(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (
    (code >= 1000 && code <= 1003) ||
    (code >= 1007 && code <= 1014) ||
    (code >= 3000 && code <= 4999)
  );
}
