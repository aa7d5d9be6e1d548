import type { Layer, SendOptions } from "../protocol/layer.js";
import type { UntypedEvent } from "../protocol/layer-events.js";
import { DONE } from "../protocol/promises.js";
import { toFrameData } from "./encode.js";

/** A socket, a stream or a job. */
interface Sender {
  readonly layer: Layer;
  send?(value: unknown, options?: SendOptions): Promise<void>;
  close?(code?: number, reason?: string): Promise<void>;
}

/** An object as it is, but for a few members. Its own methods still run on the object itself. */
function overlay<T extends object>(target: T, members: object): T {
  return new Proxy(target, {
    get(_, name) {
      const value: unknown = Reflect.get(Object.hasOwn(members, name) ? members : target, name);
      return typeof value === "function" ? value.bind(target) : value;
    },
    set: (_, name, value) => Reflect.set(target, name, value),
  });
}

/** One handler's sends, each copied as it was when the handler made it. */
class HeldSends {
  #sends: (() => unknown)[] | undefined = [];

  hold(options: SendOptions | undefined, send: () => Promise<void> | undefined): Promise<void> {
    if (!this.#sends || options?.immediately) return send() ?? DONE;
    this.#sends.push(send);
    return DONE;
  }

  /** Makes every send, in order, even if one fails. Later ones, such as a timer's, are not held. */
  async release(): Promise<void> {
    const errors: unknown[] = [];
    for (const send of this.#sends ?? []) {
      try {
        await send();
      } catch (error) {
        errors.push(error);
      }
    }
    this.#sends = undefined;
    if (errors.length > 0) throw errors[0];
  }

  layerOf(layer: Layer): Layer {
    const holding =
      (method: "send" | "groupSend") =>
      async (to: string, event: UntypedEvent, options?: SendOptions) => {
        const copy = structuredClone(event);
        await this.hold(options, () => layer[method](to, copy, options));
      };
    const members = { send: holding("send"), groupSend: holding("groupSend") };
    return overlay(layer, { ...members, untyped: overlay(layer, members) });
  }

  viewOf<S extends Sender>(sender: S): S {
    return overlay(sender, {
      layer: this.layerOf(sender.layer),
      send: (value: unknown, options?: SendOptions) => {
        const copy = structuredClone(toFrameData(value));
        return this.hold(options, () => sender.send?.(copy, options));
      },
      close: (code?: number, reason?: string) =>
        this.hold(undefined, () => sender.close?.(code, reason)),
    });
  }
}

type Handler<S, Args extends unknown[]> = (sender: S, ...args: Args) => unknown;

/** Makes a handler's sends wait until it has ended, whether by returning or by throwing. */
export function atomically<S extends Sender, Args extends unknown[]>(
  handler: Handler<S, Args>,
): Handler<S, Args> {
  return async (sender, ...args) => {
    const held = new HeldSends();
    try {
      return await handler(held.viewOf(sender), ...args);
    } finally {
      await held.release();
    }
  };
}

/** Makes every handler of a map atomic, if the consumer asks for that. */
export function atomicTable<S extends Sender, Args extends unknown[]>(
  table: Map<string, Handler<S, Args>>,
  atomic: boolean | undefined,
): Map<string, Handler<S, Args>> {
  if (atomic) for (const [type, handler] of table) table.set(type, atomically(handler));
  return table;
}
