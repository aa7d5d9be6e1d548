import { CloseCode, type Closure, NO_CLOSE_FRAME } from "../protocol/close-codes.js";
import { SUBPROTOCOL } from "../protocol/position.js";
import { decode, type WireFrame, type WireRecord } from "./frames.js";
import type { ClientOptions, SocketLike } from "./types.js";

export interface LinkOptions {
  readonly WebSocket: NonNullable<ClientOptions["WebSocket"]>;
  readonly pingMs: number;
  readonly timeoutMs: number;
  readonly address: () => Promise<string>;
  /** The node has spoken. A handshake says less, since a refusal completes one too. */
  readonly onOpen: (write: (frame: WireFrame) => void) => void;
  readonly onRecord: (record: WireRecord) => void;
  /** Called once, and nothing is called after it. */
  readonly onEnd: (closure: Closure) => void;
}

/** Makes one attempt at a connection and watches that it lives. Returns a function that ends it. */
export function openLink(options: LinkOptions): () => void {
  let socket: SocketLike | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let heard = false;
  let ended = false;

  function end(code: number, reason: string): void {
    if (ended) return;
    ended = true;
    clearTimeout(timer);
    // A dead link would never answer a close frame.
    if (code === NO_CLOSE_FRAME && socket?.terminate) socket.terminate();
    else socket?.close(code === NO_CLOSE_FRAME ? undefined : CloseCode.Normal);
    options.onEnd({ code, reason });
  }

  function fail(error: unknown): void {
    end(NO_CLOSE_FRAME, (error as Partial<Error> | undefined)?.message ?? "");
  }

  function expectAnswer(): void {
    timer = setTimeout(end, options.timeoutMs, NO_CLOSE_FRAME, "no answer");
  }

  function write(frame: WireFrame): void {
    socket?.send(frame);
  }

  function hear({ data }: { data: unknown }): void {
    if (ended) return;
    clearTimeout(timer);
    timer = setTimeout(() => {
      expectAnswer();
      write("");
    }, options.pingMs);
    try {
      const records = decode(data);
      if (!heard) options.onOpen(write);
      heard = true;
      for (const record of records) if (!ended) options.onRecord(record);
    } catch (error) {
      fail(error);
    }
  }

  expectAnswer();
  options
    .address()
    .then((address) => {
      if (ended) return;
      socket = new options.WebSocket(address, SUBPROTOCOL);
      socket.binaryType = "arraybuffer";
      socket.addEventListener("open", () => write(""));
      socket.addEventListener("message", hear);
      socket.addEventListener("error", fail);
      socket.addEventListener("close", ({ code, reason }) => end(code, reason));
    })
    .catch(fail);
  return () => end(CloseCode.Normal, "");
}
