import { InvalidName, quote } from "../protocol/errors.js";

const MAX_LENGTH = 200;
const CHANNEL = /^[\w.-]+([!?][\w.-]*)?$/;
const PRINTABLE_ASCII = /^[ -~]{1,200}$/;
// A lone surrogate has no UTF-8 form, so two names that hold one could collide in a backend.
const GROUP = /^[^\p{Cc}\p{Cs}]{1,200}$/u;

export function isPlainText(text: string): boolean {
  return typeof text === "string" && (PRINTABLE_ASCII.test(text) || GROUP.test(text));
}

export function checkKey(key: string): void {
  if (isPlainText(key)) return;
  throw new InvalidName(
    `${quote(key)} is no key: use 1 to ${MAX_LENGTH} characters and no control characters`,
  );
}

/** The form in which a group's name is compared and stored. */
export function groupName(name: string): string {
  if (typeof name === "string") {
    if (PRINTABLE_ASCII.test(name)) return name;
    const normal = name.normalize("NFC");
    if (GROUP.test(normal)) return normal;
  }
  throw new InvalidName(
    `${quote(name)} is no group name: use 1 to ${MAX_LENGTH} characters and no control characters`,
  );
}

export function isChannelName(name: string): boolean {
  return typeof name === "string" && name.length <= MAX_LENGTH && CHANNEL.test(name);
}

export function checkChannel(channel: string): void {
  if (isChannelName(channel)) return;
  throw new InvalidName(
    `${quote(channel)} is no channel name: use 1 to ${MAX_LENGTH} ASCII letters, digits, "-", "_" and ".", with at most one "!" or "?"`,
  );
}

/** Checks a channel's name. Returns the node that owns a process channel, or undefined if it is fixed. */
export function ownerOf(channel: string): string | undefined {
  checkChannel(channel);
  const mark = channel.indexOf("!");
  return mark < 0 ? undefined : channel.slice(channel.lastIndexOf(".", mark) + 1, mark);
}
