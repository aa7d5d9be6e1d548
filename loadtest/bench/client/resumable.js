import { randomUUID } from "node:crypto";
import { findText } from "./find-text.js";

/** `millrace.v1`. Each send has an id, as in `millrace/client`, so it is keyed and acknowledged. */
export const resumable = {
  join: (wire, room) => wire.open(`/ws/chat/${room}/`, "millrace.v1"),
  say: (text) => `${randomUUID()}\n${JSON.stringify({ message: text })}`,
  textAt: findText,
  nextAt: findText,
};
