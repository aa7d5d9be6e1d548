import type { LayerGap } from "../protocol/events.js";
import { groupTopic } from "./backend.js";
import type { Message } from "./codec.js";
import { Delivery } from "./delivery.js";
import type { Parts } from "./parts.js";
import type { TopicListener } from "./topics.js";

/** A process channel, as a group sees it. */
export interface Member {
  /** Undefined until something has asked for it, and so could have used it. */
  readonly name: string | undefined;
  deliver(delivery: Delivery): void;
  gap(reason: LayerGap["reason"]): void;
}

/** This node's members of one group. It holds the group's subscription while it has any. */
export class Group implements TopicListener {
  readonly members = new Set<Member>();
  readonly subscribed: Promise<void>;

  constructor(
    readonly name: string,
    readonly owner: Groups,
  ) {
    const { topics, backend } = owner.parts;
    this.subscribed = topics.listen(backend.bus, groupTopic(name), this);
  }

  remove(member: Member): void {
    if (this.members.delete(member) && this.members.size === 0) this.owner.retire(this);
  }

  hear(bytes: Uint8Array): void {
    const { codec, telemetry } = this.owner.parts;
    let message: Message;
    try {
      message = codec.decodeMessage(bytes);
    } catch (err) {
      telemetry.dropped("undecodable", 1, { err, group: this.name });
      for (const member of this.members) member.gap("error");
      return;
    }
    const delivery = new Delivery(message, this.name, bytes.length, telemetry);
    const { except } = message;
    for (const member of this.members) {
      if (except === undefined || member.name !== except) member.deliver(delivery);
    }
  }

  missed(): void {
    for (const member of this.members) member.gap("outage");
  }
}

/** The groups that have members on this node. */
export class Groups {
  readonly #byName = new Map<string, Group>();

  constructor(readonly parts: Parts) {}

  get size(): number {
    return this.#byName.size;
  }

  get memberships(): number {
    let count = 0;
    for (const group of this.#byName.values()) count += group.members.size;
    return count;
  }

  /** Adds a member at once. The caller awaits `subscribed`, and removes the member if that fails. */
  add(name: string, member: Member): Group {
    let group = this.#byName.get(name);
    if (!group) {
      group = new Group(name, this);
      this.#byName.set(name, group);
    }
    group.members.add(member);
    return group;
  }

  retire(group: Group): void {
    this.#byName.delete(group.name);
    this.parts.topics.forget(this.parts.backend.bus, groupTopic(group.name));
  }
}
