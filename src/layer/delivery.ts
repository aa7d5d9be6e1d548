import type { FrameData, Framing, Mark, Relay } from "../protocol/connection.js";
import type { LayerMessage } from "../protocol/events.js";
import type { Position } from "../protocol/position.js";
import type { Telemetry } from "../protocol/telemetry.js";
import type { Message } from "./codec.js";
import { Frame } from "./frame.js";
import type { Parts } from "./parts.js";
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

type Origin = Pick<LayerMessage, "group" | "position" | "replayed">;

/** Undefined for a message that cannot be decoded, which is counted. */
export function decodeDelivery(
  { codec, telemetry }: Parts,
  bytes: Uint8Array,
  origin: Origin,
): Delivery | undefined {
  try {
    return new Delivery(codec.decodeMessage(bytes), origin, bytes.length, telemetry);
  } catch (err) {
    telemetry.dropped("undecodable", 1, { err, group: origin.group });
    return undefined;
  }
}

/** One decoded event on its way to this node's members, with the work that they share. */
export class Delivery {
  readonly except: string | undefined;
  readonly #message: LayerMessage;
  readonly #telemetry: Telemetry;
  #relayed: Relayed | undefined;
  #reached: Frame | undefined;
  #frozen = false;

  constructor(
    { event, except }: Message,
    { group, position, replayed = false }: Origin,
    readonly size: number,
    telemetry: Telemetry,
  ) {
    this.except = except;
    this.#message = { type: "layer.message", event, group, position, replayed };
    this.#telemetry = telemetry;
  }

  get group(): string | undefined {
    return this.#message.group;
  }

  get position(): Position | undefined {
    return this.#message.position;
  }

  /** The same event, for one whose position the history has disowned. */
  unplaced(): Delivery {
    const { event, group } = this.#message;
    return new Delivery({ event, except: this.except }, { group }, this.size, this.#telemetry);
  }

  /** Tells a resuming client that it has had this event. Undefined if the event has no position. */
  reached(prefix: string): Frame | undefined {
    if (prefix === "" && this.#reached) return this.#reached;
    const mark = this.#mark(prefix);
    const frame = mark && new Frame(undefined, mark);
    if (prefix === "") this.#reached = frame;
    return frame;
  }

  get message(): LayerMessage {
    if (!this.#frozen) {
      freezeDeep(this.#message);
      this.#frozen = true;
    }
    return this.#message;
  }

  /** `prefix` is that of the connection's marks, and so the same wherever the framing is. */
  relayed(relay: Relay, framing: Framing | undefined, prefix: string): Relayed {
    let sibling: Relayed | undefined;
    for (let known = this.#relayed; known; known = known.next) {
      if (known.relay !== relay) continue;
      if (known.framing === framing) return known;
      if (!known.failed) sibling = known;
    }
    this.#relayed = this.#build(relay, framing, sibling, prefix);
    return this.#relayed;
  }

  #mark(prefix: string): Mark | undefined {
    const { group, position } = this.#message;
    return position === undefined ? undefined : { key: prefix + group, position };
  }

  #build(
    relay: Relay,
    framing: Framing | undefined,
    sibling: Relayed | undefined,
    prefix: string,
  ): Relayed {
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
      // With a handler still to run, the client has not had all of the event yet.
      if (framed !== undefined)
        relayed.frame = new Frame(framed, relayed.handled ? undefined : this.#mark(prefix));
    } catch (err) {
      relayed.failed = true;
      this.#telemetry.dropped("handler_failed", 1, { err, type });
    }
    return relayed;
  }
}
