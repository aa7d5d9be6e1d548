import { CloseCode } from "../protocol/close-codes.js";
import { encode, type WireFrame } from "./frames.js";

/** Frames on their way at once, which bounds the burst that a stalled link lets go. */
const WINDOW = 64;
const MAX_FAILURES = 3;

const PROBLEMS = {
  full: "too many sends are waiting",
  closed: "the connection is closed",
  handler: "its handler keeps failing",
  timeout: "it was not acknowledged in time",
};

/** A send was given up. Unless the queue was `full`, its handler may have run all the same. */
export class SendFailed extends Error {
  override readonly name = "SendFailed";

  constructor(readonly code: keyof typeof PROBLEMS) {
    super(`The send failed: ${PROBLEMS[code]}`);
  }
}

interface Pending {
  readonly frame: WireFrame;
  readonly stream: string | undefined;
  readonly settle: (problem?: SendFailed["code"]) => void;
  sent?: boolean;
  /** Set once it was on its way when a handler threw or closed. From then on it travels alone. */
  failures?: number;
}

/** Holds each frame until it is acknowledged, and writes them in order at a bounded rate. */
export class SendQueue {
  readonly #pending = new Map<string, Pending>();
  readonly #limit: number;
  readonly #timeoutMs: number;
  #rate: number;
  /** When the frames so far would all have gone, at an even pace. */
  #dueAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #write: ((frame: WireFrame) => void) | undefined;

  constructor(limit: number, rate: number, timeoutMs: number) {
    this.#limit = limit;
    this.#rate = rate;
    this.#timeoutMs = timeoutMs;
  }

  add(value: unknown, stream: string | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#pending.size >= this.#limit) throw new SendFailed("full");
      // A page that is not served over TLS has no `randomUUID`.
      const id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) =>
        part.toString(36),
      ).join("-");
      const frame = encode(id, value, stream);
      const settle: Pending["settle"] = (problem) => {
        clearTimeout(deadline);
        this.#pending.delete(id);
        if (problem) reject(new SendFailed(problem));
        else resolve();
      };
      const deadline = setTimeout(() => this.settle(id, "timeout"), this.#timeoutMs);
      // A multiplexed frame may also have been wrapped by hand.
      const wrapped: { readonly stream?: string } = value ?? {};
      this.#pending.set(id, { frame, stream: stream ?? wrapped.stream, settle });
      this.#flush();
    });
  }

  settle(id: string, problem?: SendFailed["code"]): void {
    this.#pending.get(id)?.settle(problem);
    this.#flush();
  }

  /** Gives up one stream's sends, or all. */
  abandon(stream?: string): void {
    for (const pending of this.#pending.values())
      if (stream === undefined || pending.stream === stream) pending.settle("closed");
    this.#flush();
  }

  resume(write: (frame: WireFrame) => void): void {
    this.#write = write;
    this.#flush();
  }

  /** The connection ended with this code, so what it had not acknowledged is to be sent again. */
  suspend(code: number): void {
    this.#write = undefined;
    if (code === CloseCode.TooFast && this.#rate > 1) this.#rate /= 2;
    // A handler that closes the socket with a code of its own would otherwise run at every reconnect.
    const blamed =
      code === CloseCode.HandlerFailed ||
      (code >= 4000 && !Object.values<number>(CloseCode).includes(code));
    const sent = [...this.#pending.values()].filter((pending) => pending.sent);
    for (const pending of sent) {
      pending.sent = false;
      if (!blamed) continue;
      // Only a frame that was alone is to blame.
      pending.failures = (pending.failures ?? 0) + (sent.length === 1 ? 1 : 0);
      if (pending.failures >= MAX_FAILURES) pending.settle("handler");
    }
  }

  #flush(): void {
    clearTimeout(this.#timer);
    if (!this.#write) return;
    let room = Math.min(WINDOW, this.#rate);
    for (const pending of this.#pending.values()) {
      if (!pending.sent) {
        const now = performance.now();
        const dueAt = Math.max(this.#dueAt, now);
        if (dueAt - now >= 1000) {
          this.#timer = setTimeout(() => this.#flush(), dueAt - now - 999);
          return;
        }
        this.#dueAt = dueAt + 1000 / this.#rate;
        pending.sent = true;
        this.#write(pending.frame);
      }
      if (--room <= 0 || pending.failures !== undefined) return;
    }
  }
}
