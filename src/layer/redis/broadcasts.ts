import { type Deferred, deferred } from "../../protocol/promises.js";
import { type Argument, asBuffer, type Link } from "./link.js";

// Keeps one script short, since Redis does nothing else meanwhile.
const MAX_MESSAGES = 500;
const MAX_BYTES = 1024 * 1024;

const NONE: readonly string[] = [];

interface Batch {
  readonly topic: string;
  readonly args: Argument[];
  bytes: number;
  readonly results: Deferred<readonly string[]>[];
}

/** Sends a turn's group messages in one command, which costs both sides far less than one each. */
export class Broadcasts {
  readonly #link: Link;
  #batch: Batch | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Resolves to the group's fixed channels. */
  send(topic: string, message: Uint8Array): Promise<readonly string[]> {
    if (!this.#batch) {
      this.#batch = { topic, args: [], bytes: 0, results: [] };
      this.#link.beforeNextCall(() => this.#flush());
    }
    const batch = this.#batch;
    const result = deferred<readonly string[]>();
    batch.args.push(topic, asBuffer(message));
    batch.bytes += message.length;
    if (batch.results.push(result) >= MAX_MESSAGES || batch.bytes >= MAX_BYTES) this.#flush();
    return result.promise;
  }

  #flush(): void {
    if (!this.#batch) return;
    const { topic, args, results } = this.#batch;
    this.#batch = undefined;
    this.#link.script<[position: number, channels: Buffer[]][]>("broadcast", [topic], args).then(
      (enrolled) => {
        for (const [position, channels] of enrolled)
          results[position]?.resolve(channels.map(String));
        for (const result of results) result.resolve(NONE);
      },
      (error) => {
        for (const result of results) result.reject(error);
      },
    );
  }
}
