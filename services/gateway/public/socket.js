const LONGEST_WAIT_MS = 30_000;
const HANDSHAKE_MS = 15_000;
/** A refusal opens and then closes, so only a socket that lasted this long resets the back-off. */
const STABLE_MS = 5000;

/** What each close code means. One with no `waitMs` is final. */
const CLOSURES = {
  1008: { reason: "The server cannot accept this address." },
  1009: { reason: "A message was too large. Reload to return." },
  1012: { reason: "The server is restarting.", waitMs: 250 },
  1013: { reason: "The server cannot deliver just now.", waitMs: 1000 },
  4000: { reason: "There is no room for another connection.", waitMs: 10_000 },
  4001: { reason: "You need a valid token. Open this page with ?token=… in its address." },
  4003: { reason: "You are not allowed in here." },
  4008: { reason: "This device fell behind.", waitMs: 1000 },
  4029: { reason: "You were sending too fast.", waitMs: 5000 },
};
const LOST = { reason: "The connection was lost.", waitMs: 1000 };

/**
 * Keeps a socket open. `onState` gets "open", or "retrying" or "closed" with a reason for people.
 * Nothing is queued: `send` says whether the frame was handed to an open socket.
 */
export function connect(path, { token, onFrame, onState }) {
  const address = new URL(path, location.origin.replace("http", "ws"));
  if (token) address.searchParams.set("token", token);
  let socket;
  let failures = 0;

  function open() {
    let openedAt = Number.POSITIVE_INFINITY;
    socket = new WebSocket(address);
    const deadline = setTimeout(() => socket.close(), HANDSHAKE_MS);
    socket.onopen = () => {
      clearTimeout(deadline);
      openedAt = performance.now();
      onState("open");
    };
    socket.onmessage = ({ data }) => onFrame(JSON.parse(data));
    socket.onclose = ({ code }) => {
      clearTimeout(deadline);
      const { reason, waitMs } = CLOSURES[code] ?? LOST;
      if (waitMs === undefined) return onState("closed", reason);
      if (performance.now() - openedAt > STABLE_MS) failures = 0;
      const longest = Math.min(waitMs * 2 ** failures++, LONGEST_WAIT_MS);
      setTimeout(open, (longest * (1 + Math.random())) / 2);
      onState("retrying", reason);
    };
  }

  open();
  return {
    send(value) {
      if (socket.readyState !== WebSocket.OPEN) return false;
      socket.send(value instanceof Blob ? value : JSON.stringify(value));
      return true;
    },
  };
}
