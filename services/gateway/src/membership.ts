import { createHash, randomInt } from "node:crypto";
import type { GroupOptions, Socket } from "millrace";
import type { GatewaySettings } from "./settings.js";

export const ANONYMOUS = "Anonymous";

const ANONYMOUS_META = { name: ANONYMOUS };
const MAX_LISTED_NAME = 200;

export const nameOf = ({ user }: Socket): string => (user ? user.name || user.id : ANONYMOUS);

const digest = (value: unknown, content: string | Uint8Array = ""): string =>
  createHash("sha256")
    .update(JSON.stringify(value))
    .update(content)
    .digest("base64url")
    .slice(0, 22);

/** A user's tabs are one presence, and each anonymous socket is its own. */
function presenceOf(ws: Socket): GroupOptions["presence"] {
  if (!ws.user) return { id: randomInt(2 ** 47).toString(36), meta: ANONYMOUS_META };
  const { id } = ws.user;
  return {
    // An issuer's id may be one that presence cannot hold.
    id: /^[^\p{Cc}\p{Cs}]+$/u.test(id) && id.length <= 200 ? id : digest(id),
    meta: { name: nameOf(ws).slice(0, MAX_LISTED_NAME).toWellFormed() },
  };
}

/** Gives the history and presence with which a socket joins its groups. */
export function membership(values: GatewaySettings): (ws: Socket) => GroupOptions {
  const { history: count, historySeconds: seconds, historyBytes: bytes } = values;
  const history = count > 0 && { count, seconds, bytes };
  return (ws) => ({ history: ws.layer.keepsHistory && history, presence: presenceOf(ws) });
}

/**
 * The idempotency key of a frame. The anonymous cannot be told apart, so the content counts too: a
 * borrowed id can then suppress only the very same post under the same name.
 */
export function keyOf(
  ws: Socket,
  id: string | undefined,
  content: string | Uint8Array,
): string | undefined {
  return id && digest([ws.user?.id, id], content);
}

/** A client that can resume has been told already, in a record of its own. */
export const reportGap = (ws: Socket): unknown => ws.resumable || ws.send({ gap: true });
