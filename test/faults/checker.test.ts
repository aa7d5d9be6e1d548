import { expect, test } from "vitest";
import { check, GAP } from "../slow/faults/checker.js";

const note = (n, at = `1-${n}`, from = "a") => ({ from, n, at });
const [one, two, three] = [1, 2, 3].map((n) => note(n));

/** Three messages were acknowledged, and Redis holds `kept`. */
function problems(log, kept = [one, two, three]) {
  return check({
    acknowledged: new Set(["a#1", "a#2", "a#3"]),
    kept: new Map(kept.map(({ from, n, at }) => [at, `${from}#${n}`])),
    logs: { client: log },
  }).map(({ kind, message }) => [kind, message].join(" ").trim());
}

test("every message once and in order passes, however senders interleave", () => {
  const other = note(1, "1-9", "b");
  expect(problems([one, two, other, three], [one, two, three, other])).toEqual([]);
});

test.each([
  ["a lost message", [one, three], ["lost a#2"]],
  ["the loss of the last message", [one, two], ["lost a#3"]],
  ["a client that got nothing", [], ["lost a#1", "lost a#2", "lost a#3"]],
  ["a repeated message", [one, two, two, three], ["repeated a#2"]],
  ["a reordered message", [one, three, two], ["reordered a#2"]],
  ["a gap notice where none was due", [one, GAP, two, three], ["needless gap"]],
  ["a gap notice that hides a loss", [one, GAP, three], ["needless gap", "lost a#2"]],
])("%s is caught", (_, log, expected) => {
  expect(problems(log)).toEqual(expected);
});

test("what Redis lost may be missing only for a client that was told", () => {
  expect(problems([one, GAP, three], [one, three])).toEqual([]);
  expect(problems([one, three], [one, three])).toEqual(["lost a#2"]);
});

test("a gap that was due does not excuse what Redis kept", () => {
  expect(problems([one, GAP], [one, three])).toEqual(["lost a#3"]);
  expect(problems([one, GAP, one, three], [one, three])).toEqual(["repeated a#1"]);
  expect(problems([three, GAP, one], [one, three])).toEqual(["reordered a#1"]);
});

test("a message that Redis lost and was sent again may come twice, but only across a gap", () => {
  const again = note(3, "2-3");
  expect(problems([one, two, three, GAP, again], [one, two, again])).toEqual([]);
  expect(problems([one, two, three, again], [one, two, again])).toEqual(["repeated a#3"]);
});
