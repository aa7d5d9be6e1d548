import type { JoinOptions } from "../protocol/connection.js";
import { InvalidSetting, quote } from "../protocol/errors.js";
import type { Session, User } from "../protocol/identity.js";
import type { Layer } from "../protocol/layer.js";
import type { BaseScope, RequestScope } from "../protocol/scope.js";
import type { Logger } from "../protocol/telemetry.js";

export interface GroupOptions extends Omit<JoinOptions, "layer"> {
  /** The alias of a layer, in place of the default one. */
  readonly layer?: string | undefined;
}

/** What a socket and an HTTP stream have in common, as their consumer's handlers see them. */
export class Peer<S extends RequestScope, State> {
  constructor(
    readonly scope: S,
    /** This connection's own data, from the consumer's `state`. */
    public state: State,
  ) {}

  get params(): Readonly<Record<string, string>> {
    return this.scope.params;
  }

  get query(): URLSearchParams {
    return new URLSearchParams(this.scope.queryString);
  }

  /** Undefined for an anonymous client. */
  get user(): User | undefined {
    return this.scope.user;
  }

  /** Throws unless `sessions()` wraps the consumer. */
  get session(): Session {
    if (this.scope.session) return this.scope.session;
    throw new InvalidSetting("There is no session here: wrap the app in sessions()");
  }

  get layer(): Layer {
    return this.scope.layer;
  }

  get log(): Logger {
    return this.scope.telemetry.log;
  }

  /** This connection's channel on the default layer. Any process can send to it. */
  get channel(): string {
    return this.scope.connection.channel;
  }

  /** Aborts when the client leaves. */
  get signal(): AbortSignal {
    return this.scope.connection.signal;
  }

  /** Whether the client is told of its positions and of gaps, and can come back with them. */
  get resumable(): boolean {
    return this.scope.connection.resumable;
  }

  /** Joins a group until the client leaves. Throws `AtCapacity` over the limit. */
  join(group: string, options?: GroupOptions): Promise<void> {
    return this.scope.connection.join(group, { ...options, layer: layerOf(this.scope, options) });
  }

  leave(group: string, options?: Pick<GroupOptions, "layer">): void {
    this.scope.connection.leave(group, { layer: layerOf(this.scope, options) });
  }
}

/** The layer that a join or a leave names, or undefined for the default one. */
export function layerOf(scope: BaseScope, { layer: alias }: GroupOptions = {}): Layer | undefined {
  const layer = alias === undefined ? undefined : scope.layers[alias];
  if (alias !== undefined && !layer)
    throw new InvalidSetting(`No layer has the alias ${quote(alias)}`);
  return layer;
}
