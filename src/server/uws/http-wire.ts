import type { Frame } from "../../layer/frame.js";
import type { HeaderList } from "../../protocol/headers.js";
import type { HttpListener, HttpWire, Response } from "../engine.js";
import type { UwsResponse } from "./library.js";
import { copyOf, writeHead, writeResponse } from "./messages.js";

/** The library buffers whatever the kernel refuses, so it is handed a body in pieces this small. */
const PIECE_BYTES = 16 * 1024;

export class UwsHttpWire implements HttpWire {
  congested = false;
  readonly #response: UwsResponse;
  readonly #stopped: () => boolean;
  #listener: HttpListener | undefined;
  /** The library cannot send a head alone, so it goes with the first of the body. */
  #head: { readonly status: number; readonly headers: HeaderList } | undefined;
  /** How much of the first unwritten frame has been written after all. */
  #offset = 0;
  #pausing: NodeJS.Immediate | undefined;
  #paused = false;

  constructor(response: UwsResponse, stopped: () => boolean) {
    this.#stopped = stopped;
    this.#response = response;
  }

  attach(listener: HttpListener): void {
    this.#listener = listener;
    this.#response.onAborted(() => {
      clearImmediate(this.#pausing);
      listener.aborted();
    });
    if (listener.expectsBody)
      this.#response.onData((chunk, last) => {
        if (last) clearImmediate(this.#pausing);
        listener.body(copyOf(chunk), last);
      });
  }

  respond(response: Response): void {
    writeResponse(this.#response, { ...response, headers: this.#withClose(response.headers) });
  }

  start(status: number, headers: HeaderList): void {
    this.#head = { status, headers };
    this.#response.onWritable(() => {
      // With this handler set, the library no longer empties its own buffer. An uncork does.
      this.#response.cork(() => {});
      this.congested = false;
      this.#listener?.drained();
      return true;
    });
  }

  write(frames: readonly Frame[]): number {
    let written = 0;
    this.#response.cork(() => {
      for (const { bytes } of frames) {
        while (this.#offset < bytes.length && !this.congested) {
          this.#writeHead();
          this.congested = !this.#response.write(
            bytes.subarray(this.#offset, this.#offset + PIECE_BYTES),
          );
          this.#offset += PIECE_BYTES;
        }
        if (this.#offset < bytes.length) return;
        this.#offset = 0;
        written++;
      }
    });
    return written;
  }

  end(): void {
    this.#response.cork(() => {
      this.#writeHead();
      this.#response.end();
    });
  }

  abort(): void {
    clearImmediate(this.#pausing);
    this.#response.close();
  }

  /**
   * Waits for the end of this read, which may hold the rest of the body. A resume starts the
   * library's 10 s timer, and with no last chunk to stop it, it would cut a quiet response.
   */
  pause(): void {
    this.#pausing = setImmediate(() => {
      this.#paused = true;
      this.#response.pause();
    });
  }

  resume(): void {
    clearImmediate(this.#pausing);
    if (this.#paused) this.#response.resume();
    this.#paused = false;
  }

  /** Not the library's own flag for this, which breaks a stream and a response with no body. */
  #withClose(headers: HeaderList): HeaderList {
    return this.#stopped() ? [...headers, ["connection", "close"]] : headers;
  }

  #writeHead(): void {
    if (this.#head)
      writeHead(this.#response, this.#head.status, this.#withClose(this.#head.headers));
    this.#head = undefined;
  }
}
