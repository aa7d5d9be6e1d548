import { InvalidSetting } from "../protocol/errors.js";
import type { Position } from "../protocol/position.js";
import { groupTopic, type HistoryLimits, type Stamp } from "./backend.js";
import { decodeDelivery } from "./delivery.js";
import { Feed } from "./history/feed.js";
import type { PacedFollower } from "./history/follower.js";
import { Following } from "./history/following.js";
import { HeadChecks } from "./history/head-checks.js";
import type { Parts } from "./parts.js";
import type { TopicListener } from "./topics.js";

/** A process channel, as a group sees it. Its `name` is undefined until something has asked for it. */
export type Member = PacedFollower;

/** This node's members of one group. It holds the group's subscription while it has any. */
export class Group implements TopicListener {
  /** Those that joined without history. */
  readonly members = new Set<Member>();
  readonly subscribed: Promise<void>;
  following: Following | undefined;

  constructor(
    readonly name: string,
    readonly owner: Groups,
  ) {
    const { topics, backend } = owner.parts;
    this.subscribed = topics.listen(backend.bus, groupTopic(name), this);
  }

  /** The caller removes the member if this fails. */
  add(member: Member): Promise<void> {
    this.members.add(member);
    return this.subscribed;
  }

  /** `add` with history, from a position if there is one. */
  async follow(member: Member, limits: HistoryLimits, after: Position | undefined): Promise<void> {
    const { parts, headChecks } = this.owner;
    const { history } = parts.backend;
    if (!history) {
      await this.subscribed;
      throw new InvalidSetting("This layer's backend keeps no history; join without it");
    }
    if (!this.following) {
      this.following = new Following(new Feed(this.name, parts, history, limits));
      headChecks.add(this.following.feed);
    }
    this.following.feed.limits = limits;
    await this.following.add(member, this.subscribed, after);
  }

  remove(member: Member): void {
    const { following } = this;
    if (!this.members.delete(member)) following?.remove(member);
    if (following?.empty) {
      following.feed.closed = true;
      this.owner.headChecks.delete(following.feed);
      this.following = undefined;
    }
    if (this.members.size === 0 && !this.following) this.owner.retire(this);
  }

  hear(bytes: Uint8Array, stamp?: Stamp): void {
    const delivery = decodeDelivery(this.owner.parts, bytes, {
      group: this.name,
      position: stamp?.position,
    });
    const except = delivery?.except;
    for (const member of this.members) {
      if (!delivery) member.gap("error");
      else if (except === undefined || member.name !== except) member.deliver(delivery);
    }
    this.following?.feed.hear(delivery, stamp);
  }

  missed(): void {
    for (const member of this.members) member.gap("outage");
    this.following?.feed.mend();
  }
}

/** The groups that have members on this node. */
export class Groups {
  readonly headChecks = new HeadChecks();
  readonly #byName = new Map<string, Group>();

  constructor(readonly parts: Parts) {}

  get size(): number {
    return this.#byName.size;
  }

  get memberships(): number {
    let count = 0;
    for (const { members, following } of this.#byName.values())
      count += members.size + (following?.size ?? 0);
    return count;
  }

  /** The caller adds a member at once. */
  open(name: string): Group {
    let group = this.#byName.get(name);
    if (!group) {
      group = new Group(name, this);
      this.#byName.set(name, group);
    }
    return group;
  }

  retire(group: Group): void {
    if (this.#byName.get(group.name) !== group) return;
    this.#byName.delete(group.name);
    this.parts.topics.forget(this.parts.backend.bus, groupTopic(group.name));
  }

  /** Stops whatever is still trying to reach the backend. */
  close(): void {
    for (const { following } of this.#byName.values()) if (following) following.feed.closed = true;
  }
}
