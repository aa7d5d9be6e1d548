import { CloseCode } from "./close-codes.js";

/** How an error that leaves an app is shown to its client. */
export interface Outcome {
  readonly closeCode: number;
  readonly status: number;
  /** Safe to show to a stranger, which an error's message may not be. */
  readonly reason: string;
}

const internal: Outcome = {
  closeCode: CloseCode.HandlerFailed,
  status: 500,
  reason: "internal error",
};

/** The base of every error that Millrace throws. */
export class MillraceError extends Error {
  readonly outcome: Outcome = internal;

  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }

  /**
   * The answer that the server would give, for Hono's default error handler, which looks for this
   * method. An internal error is thrown again instead, so that it reaches the server's log.
   */
  getResponse(): Response {
    const { status, reason } = this.outcome;
    if (status === 500) throw this;
    const headers = status === 503 || status === 429 ? { "retry-after": "1" } : undefined;
    return Response.json({ error: reason }, { status, headers });
  }
}

/** A group or channel name breaks the naming rules. */
export class InvalidName extends MillraceError {
  override readonly outcome = { closeCode: CloseCode.BadRequest, status: 400, reason: "bad name" };
}

/** An event has no `type`, or holds something other than JSON values and bytes. */
export class InvalidEvent extends MillraceError {
  override readonly outcome = { closeCode: CloseCode.BadRequest, status: 400, reason: "bad event" };
}

/** A setting or an option has a value that cannot work. */
export class InvalidSetting extends MillraceError {}

/** A message is over the size limit. */
export class MessageTooLarge extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.TooLarge,
    status: 413,
    reason: "message too large",
  };
}

/** A fixed channel holds as many unread messages as it may. The message was not queued. */
export class ChannelFull extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.LayerUnavailable,
    status: 503,
    reason: "channel full",
  };
}

/** The layer did not answer. A send that fails this way was delivered once or not at all. */
export class LayerUnavailable extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.LayerUnavailable,
    status: 503,
    reason: "layer unavailable",
  };
}

/** `waitUntil` holds as many tasks as it may, or the process is stopping. The task will not run. */
export class TaskRefused extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.LayerUnavailable,
    status: 503,
    reason: "too many tasks",
  };
}

/** Thrown once by `layer.receive` at the point where a process channel missed messages. */
export class MessagesLost extends MillraceError {}

/** Every slot under a limit is taken. */
export class AtCapacity extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.AtCapacity,
    status: 429,
    reason: "at capacity",
  };
}

/** The client has not proved who it is, or its proof is no good. */
export class Unauthenticated extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.Unauthenticated,
    status: 401,
    reason: "not authenticated",
  };
}

/** The client may not do this, and a new token would not help. */
export class Forbidden extends MillraceError {
  override readonly outcome = { closeCode: CloseCode.Forbidden, status: 403, reason: "forbidden" };
}

/** Whoever vouches for users did not answer, so the client should try again as it is. */
export class AuthUnavailable extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.LayerUnavailable,
    status: 503,
    reason: "authentication unavailable",
  };
}

/** No app is routed for this protocol, path or channel. */
export class NoRoute extends MillraceError {
  override readonly outcome = { closeCode: CloseCode.BadRequest, status: 404, reason: "not found" };
}

/** The client's request is malformed. The message is shown to the client. */
export class BadRequest extends MillraceError {
  override readonly outcome = {
    closeCode: CloseCode.BadRequest,
    status: 400,
    reason: this.message,
  };
}

/** The client has left, so what was asked for it cannot be done. Servers do not log it. */
export class Disconnected extends MillraceError {}

/** An app sent an event that is malformed, or out of place in its scope. */
export class ProtocolError extends MillraceError {}

/** A server or worker could not start. */
export class StartupFailed extends MillraceError {}

export function outcomeOf(error: unknown): Outcome {
  return error instanceof MillraceError ? error.outcome : internal;
}

/** An app may throw anything, even what cannot be made text. */
export function messageOf(error: unknown): string {
  try {
    return String(error instanceof Error ? error.message : error);
  } catch {
    return "a value that cannot be shown";
  }
}

/** The code of a system's or a library's error, such as `ENOENT`. Empty if it has none. */
export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code ?? "") : "";
}

/** Shows a stranger's text inside a message: escaped, and cut short. */
export function quote(text: unknown): string {
  const whole = String(text);
  return JSON.stringify(whole.length > 60 ? `${whole.slice(0, 60)}…` : whole);
}
