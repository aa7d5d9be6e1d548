const MARK = Buffer.from('"message":"');
const [QUOTE, FIRST] = MARK;

/** Where the next chat message's text begins in some JSON, or -1. Parsing would cost far more. */
export function findText(bytes, from, end) {
  for (let at = from; at + MARK.length <= end; at++) {
    if (bytes[at + 1] !== FIRST || bytes[at] !== QUOTE) continue;
    let same = 2;
    while (same < MARK.length && bytes[at + same] === MARK[same]) same++;
    if (same === MARK.length) return at + same;
  }
  return -1;
}
