import { CloseCode } from "../protocol/close-codes.js";

const FINAL: readonly number[] = [
  CloseCode.Normal,
  CloseCode.BadRequest,
  CloseCode.TooLarge,
  CloseCode.Forbidden,
];
const LATER: readonly number[] = [CloseCode.AtCapacity, CloseCode.TooFast];
const LATER_FACTOR = 6;
const LONGEST_FACTOR = 20;

/**
 * Makes a function that says how long to wait after a connection that was open for `lastedMs`
 * ended with `code`, or undefined to stop. `tokens` is how many in a row may be refused.
 */
export function backOff(
  firstMs: number,
  tokens: number,
): (code: number, lastedMs: number) => number | undefined {
  const longestMs = firstMs * LONGEST_FACTOR;
  let failures = 0;
  let refusals = 0;
  return (code, lastedMs) => {
    // A node that accepts and soon fails must not be tried at full speed for ever.
    if (lastedMs > longestMs) failures = refusals = 0;
    if (FINAL.includes(code) || (code === CloseCode.Unauthenticated && ++refusals >= tokens))
      return undefined;
    const waitMs = Math.min(firstMs * 2 ** failures++, longestMs);
    return (waitMs * (LATER.includes(code) ? LATER_FACTOR : 1) * (1 + Math.random())) / 2;
  };
}
