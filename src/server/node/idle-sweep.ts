export interface Watched {
  /** Returns for how many sweeps in a row nothing has come from the peer. */
  countSilence(): number;
  ping(): void;
  cut(): void;
}

const SWEEPS_TO_PING = 8;
const SWEEPS_TO_CUT = 12;

/** One timer that pings and cuts the silent among all sockets, so that none needs its own. */
export class IdleSweep {
  readonly watched = new Set<Watched>();
  readonly #timer: NodeJS.Timeout;

  constructor(idleSeconds: number) {
    this.#timer = setInterval(() => this.#sweep(), (idleSeconds * 1000) / SWEEPS_TO_CUT);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    for (const socket of this.watched) {
      const silence = socket.countSilence();
      if (silence === SWEEPS_TO_PING) socket.ping();
      else if (silence >= SWEEPS_TO_CUT) socket.cut();
    }
  }
}
