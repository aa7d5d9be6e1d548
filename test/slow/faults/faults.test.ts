import { afterAll, test } from "vitest";
import { networkFaults } from "./network-faults.js";
import { processFaults } from "./process-faults.js";
import { redisFaults } from "./redis-faults.js";
import { trial } from "./trial.js";

const faults = Object.entries({ ...processFaults, ...redisFaults, ...networkFaults });

/** Acknowledged messages in all. Each trial goes on until it has had its share. */
const MESSAGES = 20_000;

const outcomes = {};
afterAll(() => console.table(outcomes));

for (const [name, fault] of faults) {
  test(`nothing is lost silently through ${name}`, { timeout: 180_000 }, async () => {
    outcomes[name] = await trial(fault, Math.ceil(MESSAGES / faults.length));
  });
}
