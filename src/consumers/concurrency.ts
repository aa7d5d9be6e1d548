import { InvalidSetting } from "../protocol/errors.js";

export function checkedConcurrency(concurrency: number | undefined): number | undefined {
  if (concurrency === undefined || (Number.isSafeInteger(concurrency) && concurrency > 0))
    return concurrency;
  throw new InvalidSetting(`concurrency must be a whole number of at least 1, not ${concurrency}`);
}
