import { Disconnected, InvalidSetting } from "../protocol/errors.js";
import type { ChannelLayer } from "./channel-layer.js";
import type { Group, Member } from "./groups.js";
import type { Account } from "./ledger.js";

/** A membership, a slot, or both. It is listed from the moment that it is asked for. */
interface Holding {
  readonly layer: ChannelLayer;
  /** The ledger key of a bare slot, or the name of a group. */
  name: string;
  readonly isGroup: boolean;
  group: Group | undefined;
  account: Account | undefined;
  /** Set while it is being acquired, so that asking twice shares one attempt. */
  acquiring: Promise<void> | undefined;
  released: boolean;
  next: Holding | undefined;
}

/** The groups and slots of one process channel, as a linked list: most hold one or two. */
export class Holdings {
  readonly #member: Member;
  #first: Holding | undefined;
  #released = false;

  constructor(member: Member) {
    this.#member = member;
  }

  get empty(): boolean {
    return this.#first === undefined;
  }

  join(layer: ChannelLayer, group: string, limit: number): Promise<void> | undefined {
    return this.#ask(layer, group, true, limit);
  }

  hold(layer: ChannelLayer, key: string, limit: number): Promise<void> | undefined {
    return limit === 0 ? undefined : this.#ask(layer, `k:${key}`, false, limit);
  }

  leave(layer: ChannelLayer, group: string): void {
    const holding = this.#find(layer, group, true);
    if (holding) this.#drop(holding);
  }

  /** Gives everything up, including what is still being acquired. */
  release(): void {
    this.#released = true;
    while (this.#first) this.#drop(this.#first);
  }

  #find(layer: ChannelLayer, name: string, isGroup: boolean): Holding | undefined {
    let holding = this.#first;
    while (
      holding &&
      !(holding.name === name && holding.layer === layer && holding.isGroup === isGroup)
    ) {
      holding = holding.next;
    }
    return holding;
  }

  #ask(
    layer: ChannelLayer,
    name: string,
    isGroup: boolean,
    limit: number,
  ): Promise<void> | undefined {
    if (!Number.isSafeInteger(limit) || limit < 0) {
      throw new InvalidSetting(`A limit must be a whole number of at least 0, not ${limit}`);
    }
    const known = this.#find(layer, name, isGroup);
    if (known) return known.acquiring;
    const holding: Holding = {
      layer,
      name,
      isGroup,
      group: undefined,
      account: undefined,
      acquiring: undefined,
      released: false,
      next: this.#first,
    };
    this.#first = holding;
    holding.acquiring = this.#acquire(holding, limit);
    return holding.acquiring;
  }

  async #acquire(holding: Holding, limit: number): Promise<void> {
    const { layer, name, isGroup } = holding;
    try {
      if (limit > 0)
        holding.account = await layer.ledger.acquire(isGroup ? `g:${name}` : name, limit);
      if (isGroup && !holding.released) {
        holding.group = layer.groups.add(name, this.#member);
        await holding.group.subscribed;
      }
      // The shared string stands in for this connection's copy of it.
      holding.name = (isGroup ? holding.group?.name : holding.account?.key) ?? name;
    } catch (error) {
      this.#drop(holding);
      throw error;
    } finally {
      holding.acquiring = undefined;
    }
    if (holding.released) this.#drop(holding);
    if (this.#released) throw new Disconnected("The client left while it was being admitted");
  }

  #drop(holding: Holding): void {
    holding.released = true;
    holding.group?.remove(this.#member);
    if (holding.account) holding.layer.ledger.release(holding.account);
    holding.group = holding.account = undefined;
    if (this.#first === holding) this.#first = holding.next;
    for (let other = this.#first; other && !this.#released; other = other.next) {
      if (other.next === holding) other.next = holding.next;
    }
  }
}
