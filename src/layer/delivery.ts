import type { FrameData, Framing, Relay } from "../protocol/connection.js";
import type { LayerMessage } from "../protocol/events.js";
import type { Telemetry } from "../protocol/telemetry.js";
import type { Message } from "./codec.js";
import { Frame } from "./frame.js";
import { freezeDeep } from "./values.js";

/** What one relay made of an event in one framing. */
interface Relayed {
  readonly relay: Relay;
  readonly framing: Framing | undefined;
  /** The relay's own result, before framing. */
  data: FrameData | undefined;
  frame: Frame | undefined;
  /** Whether the app is to get the event too. */
  readonly handled: boolean;
  failed: boolean;
  readonly next: Relayed | undefined;
}

/** One decoded event on its way to this node's members, with the work that they share. */
export class Delivery {
  readonly #message: LayerMessage;
  readonly #telemetry: Telemetry;
  #relayed: Relayed | undefined;
  #frozen = false;

  constructor(
    { event }: Message,
    group: string | undefined,
    readonly size: number,
    telemetry: Telemetry,
  ) {
    this.#message = { type: "layer.message", event, group };
    this.#telemetry = telemetry;
  }

  get message(): LayerMessage {
    if (!this.#frozen) {
      freezeDeep(this.#message);
      this.#frozen = true;
    }
    return this.#message;
  }

  relayed(relay: Relay, framing: Framing | undefined): Relayed {
    let sibling: Relayed | undefined;
    for (let known = this.#relayed; known; known = known.next) {
      if (known.relay !== relay) continue;
      if (known.framing === framing) return known;
      if (!known.failed) sibling = known;
    }
    this.#relayed = this.#build(relay, framing, sibling);
    return this.#relayed;
  }

  #build(relay: Relay, framing: Framing | undefined, sibling: Relayed | undefined): Relayed {
    const { type } = this.#message.event;
    const toData = relay.frames.get(type) ?? relay.frames.get("*");
    const relayed: Relayed = {
      relay,
      framing,
      data: undefined,
      frame: undefined,
      handled: !toData || relay.handled.has(type),
      failed: false,
      next: this.#relayed,
    };
    try {
      relayed.data = sibling ? sibling.data : toData?.(this.#message);
      const framed = framing && relayed.data !== undefined ? framing(relayed.data) : relayed.data;
      if (framed !== undefined) relayed.frame = new Frame(framed);
    } catch (err) {
      relayed.failed = true;
      this.#telemetry.dropped("handler_failed", 1, { err, type });
    }
    return relayed;
  }
}
