const BEFORE_TEXT = '{"message":"'.length;

/**
 * A dialect is how a client speaks to a server. This is the gateway's chat socket. One that packs
 * messages also has `nextAt(bytes, from, end)`, which finds the payload's next text, or gives -1.
 */
export const plain = {
  /** Resolves once `wire` is in the room, so that it will get the very next message. */
  join: (wire, room) => wire.open(`/ws/chat/${room}/`),
  /** The payload that says `text` to the room. */
  say: (text, _room) => JSON.stringify({ message: text }),
  /** Where a chat message's text begins in a payload, or -1 for the dialect's own traffic. */
  textAt: (_bytes, start, _end, _wire) => start + BEFORE_TEXT,
};
