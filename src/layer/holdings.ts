import type { JoinOptions } from "../protocol/connection.js";
import { AtCapacity, Disconnected, InvalidSetting } from "../protocol/errors.js";
import type { ChannelLayer } from "./channel-layer.js";
import type { Group, Member } from "./groups.js";
import { historyLimits } from "./history/limits.js";
import type { Account } from "./ledger.js";
import { presenceKey, type Watchers } from "./presence.js";

/** A membership or a bare slot, with all that came with it. It is listed from when it is asked for. */
interface Holding {
  readonly layer: ChannelLayer;
  /** The ledger key of a bare slot, or the name of a group. */
  name: string;
  readonly isGroup: boolean;
  group: Group | undefined;
  slot: Account | undefined;
  presence: Account | undefined;
  watchers: Watchers | undefined;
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

  join(layer: ChannelLayer, group: string, options: JoinOptions): Promise<void> | undefined {
    return this.#ask(layer, group, true, options);
  }

  hold(layer: ChannelLayer, key: string, limit: number): Promise<void> | undefined {
    return limit === 0 ? undefined : this.#ask(layer, `k:${key}`, false, { limit });
  }

  leave(layer: ChannelLayer, group: string): void {
    for (let holding = this.#first; holding; holding = holding.next) {
      if (holding.name === group && holding.layer === layer && holding.isGroup) this.#drop(holding);
    }
  }

  /** Gives everything up, including what is still being acquired. */
  release(): void {
    this.#released = true;
    while (this.#first) this.#drop(this.#first);
  }

  #ask(
    layer: ChannelLayer,
    name: string,
    isGroup: boolean,
    options: JoinOptions,
  ): Promise<void> | undefined {
    const { limit = 0 } = options;
    if (!Number.isSafeInteger(limit) || limit < 0) {
      throw new InvalidSetting(`A limit must be a whole number of at least 0, not ${limit}`);
    }
    let groups = 0;
    for (let known = this.#first; known; known = known.next) {
      if (known.name === name && known.layer === layer && known.isGroup === isGroup)
        return known.acquiring;
      if (known.isGroup) groups++;
    }
    if (isGroup && groups >= layer.settings.maxGroups) {
      throw new AtCapacity(`A channel may be in ${layer.settings.maxGroups} groups; see maxGroups`);
    }
    const holding: Holding = {
      layer,
      name,
      isGroup,
      group: undefined,
      slot: undefined,
      presence: undefined,
      watchers: undefined,
      acquiring: undefined,
      released: false,
      next: this.#first,
    };
    this.#first = holding;
    holding.acquiring = this.#acquire(holding, limit, options);
    return holding.acquiring;
  }

  async #acquire(holding: Holding, limit: number, options: JoinOptions): Promise<void> {
    const { layer, name, isGroup } = holding;
    try {
      if (limit > 0) holding.slot = await layer.ledger.acquire(isGroup ? `g:${name}` : name, limit);
      if (isGroup && !holding.released) await this.#enter(holding, options);
      // The shared string stands in for this connection's copy of it.
      holding.name = (isGroup ? holding.group?.name : holding.slot?.key) ?? name;
    } catch (error) {
      this.#drop(holding);
      throw error;
    } finally {
      holding.acquiring = undefined;
    }
    if (holding.released) this.#drop(holding);
    if (this.#released) throw new Disconnected("The client left while it was being admitted");
  }

  /** It is announced last, so that it hears whatever is said to it on that account. */
  async #enter(
    holding: Holding,
    { history, after, presence, watchPresence }: JoinOptions,
  ): Promise<void> {
    const { layer, name } = holding;
    const limits = history ? historyLimits(history) : undefined;
    const key = presence && presenceKey(name, presence.id);
    const meta = presence && layer.roster.encode(presence.meta);
    holding.group = layer.groups.open(name);
    await (limits
      ? holding.group.follow(this.#member, limits, after)
      : holding.group.add(this.#member));
    if (watchPresence && !holding.released) {
      holding.watchers = layer.roster.watch(name, this.#member);
      await holding.watchers.subscribed;
    }
    if (key && !holding.released)
      holding.presence = await layer.ledger.acquire(key, Number.MAX_SAFE_INTEGER, meta);
  }

  #drop(holding: Holding): void {
    const { ledger } = holding.layer;
    holding.released = true;
    holding.group?.remove(this.#member);
    holding.watchers?.remove(this.#member);
    if (holding.slot) ledger.release(holding.slot);
    if (holding.presence) ledger.release(holding.presence);
    holding.group = holding.watchers = holding.slot = holding.presence = undefined;
    if (this.#first === holding) this.#first = holding.next;
    for (let other = this.#first; other && !this.#released; other = other.next) {
      if (other.next === holding) other.next = holding.next;
    }
  }
}
