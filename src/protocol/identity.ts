/** Who is connecting. A session stores it, so it holds only JSON values and bytes. */
export interface User {
  readonly id: string;
  readonly name?: string | undefined;
  /** Whatever else the token, the backend or the login said of the user. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
  /** When the proof runs out, in milliseconds since 1970. Connections are closed then. */
  readonly expiresAt?: number | undefined;
}

/** Data that follows one browser from request to request. A change is saved when it resolves. */
export interface Session {
  /** Who has logged in. Unlike `scope.user`, it follows a login or logout in this request. */
  readonly user: User | undefined;
  /** As it was when the connection began, with this connection's changes. */
  readonly data: Readonly<Record<string, unknown>>;
  get(key: string): unknown;
  set(key: string, value: unknown): Promise<void>;
  delete(key: string): Promise<void>;
  /** Gives the session a new id and this user. Its data is kept, unless it was another user's. */
  login(user: User): Promise<void>;
  /** Destroys the session, and closes its sockets and streams on every node. */
  logout(): Promise<void>;
}

const presumed = new WeakSet<User | Session>();

/** Marks a user or a session that a test supplies, which middleware then keeps in place of its own. */
export function presume<T extends User | Session | undefined>(given: T): T {
  if (given) presumed.add(given);
  return given;
}

export const isPresumed = (given: User | Session): boolean => presumed.has(given);
