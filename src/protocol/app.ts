import type { Event } from "./events.js";
import type { Scope } from "./scope.js";

/** Gives the next event. Calling it again says that the previous one has been handled. */
export type Receive = () => Promise<Event>;

/** Sends an event. The promise waits while the peer is behind, so awaiting it paces a stream. */
export type Send = (event: Event) => Promise<void>;

/** The one contract: called once per socket, request, job or process lifespan. */
export type App = (scope: Scope, receive: Receive, send: Send) => Promise<void>;

/** Wraps an app in another. */
export type Middleware = (app: App) => App;
