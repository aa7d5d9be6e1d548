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
  #listener: HttpListener | undefined;
  /** The library cannot send a head alone, so it goes with the first of the body. */
  #head: { readonly status: number; readonly headers: HeaderList } | undefined;
  /** How much of the first unwritten frame has been written after all. */
  #offset = 0;

  constructor(response: UwsResponse) {
    this.#response = response;
  }

  attach(listener: HttpListener): void {
    this.#listener = listener;
    this.#response.onAborted(() => listener.aborted());
    if (listener.expectsBody)
      this.#response.onData((chunk, last) => listener.body(copyOf(chunk), last));
  }

  respond(response: Response): void {
    writeResponse(this.#response, response);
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
    this.#response.close();
  }

  pause(): void {
    this.#response.pause();
  }

  resume(): void {
    this.#response.resume();
  }

  #writeHead(): void {
    if (this.#head) writeHead(this.#response, this.#head.status, this.#head.headers);
    this.#head = undefined;
  }
}
