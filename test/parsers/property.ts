import fc from "fast-check";

/** Seeded, so that a failure repeats. `FUZZ_SEED` and `FUZZ_RUNS` search further. */
const options = {
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 100),
};

export const forAll = (...args) => fc.assert(fc.property(...args), options);
export const forAllAsync = (...args) => fc.assert(fc.asyncProperty(...args), options);

const MARKS = [...'\n\r\0"\\[]{}:,;=&%+/?#@!*.- 01a', "é", "😀", "__proto__"];

/** Well-formed text of any script, rich in the characters that delimit something. */
export const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: fc.constantFrom(...MARKS) }),
);

export const bytes = fc.uint8Array({ maxLength: 200 }).map((array) => Buffer.from(array));

/** What survives `JSON.stringify`, which -0 does not. */
export const json = fc
  .jsonValue({ maxDepth: 4, stringUnit: "binary" })
  .map((value) => JSON.parse(JSON.stringify(value)));

const counter = fc.integer({ min: 0, max: 10 ** 14 - 1 });
export const place = fc.tuple(fc.oneof(fc.nat(2), counter), fc.oneof(fc.nat(2), counter));
export const position = place.map((pair) => pair.join("-"));

/** Valid input with a stretch replaced, which gets further into a parser than noise does. */
export const damaged = (valid) =>
  fc.tuple(valid, fc.nat(), fc.nat(3), text).map(([whole, at, length, patch]) => {
    const from = at % (whole.length + 1);
    return whole.slice(0, from) + patch.slice(0, 3) + whole.slice(from + length);
  });

/** What the call throws, if it does. */
export function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
}
