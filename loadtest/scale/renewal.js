import { setTimeout as delay } from "node:timers/promises";
import { median } from "../bench/median.js";
import { LEASES } from "./fleet.js";

const QUIET_SECONDS = 5;
const ROUNDS = 40;
const REPEATS = 50;

// A renewal is the command, the script, the number of keys, seven keys, five arguments and no share.
const WORDS = 15;
const NODE = 10;
const SEQUENCE = 12;

/** Commandstats would lump all scripts together, so the slow log is set to time every call. */
async function renewalsDuring(redis, action) {
  await redis.config("SET", "slowlog-max-len", 1_000_000, "slowlog-log-slower-than", 0);
  await redis.slowlog("RESET");
  await action();
  await redis.config("SET", "slowlog-log-slower-than", -1);
  return (await redis.slowlog("GET", -1))
    .map(([, , microseconds, words]) => ({ microseconds, words }))
    .filter(({ words }) => words.length === WORDS && words[3] === `${LEASES}:nodes`);
}

const timeOf = (calls) => median(calls.map(({ microseconds }) => microseconds));

/** Listens for a fleet's own renewals, and gives them with a way to repeat one. */
async function overhear({ fleet: { redis }, population }) {
  const all = await renewalsDuring(redis, () => delay(QUIET_SECONDS * 1000));
  const lone = all.filter(({ words }) => words[NODE] !== population.sender);
  if (lone.length === 0) throw new Error("Redis logged no renewal of a lease");
  const [{ words }] = lone;
  // Far enough ahead that the node's own renewals cannot overtake it.
  let sequence = Number(words[SEQUENCE]) + 1000;
  const repeated = [];
  async function repeat() {
    const calls = await renewalsDuring(redis, async () => {
      for (let i = 0; i < REPEATS; i++) await redis.call(...words.with(SEQUENCE, ++sequence));
    });
    if (Number(await redis.hget(`${LEASES}:sequences`, words[NODE])) !== sequence)
      throw new Error("Redis ignored the repeated renewals");
    repeated.push(...calls);
  }
  return { lone, repeated, repeat };
}

/**
 * Redis's time for a node's renewal in each run, as it came and when repeated in a row. A lone
 * call's time depends on what ran just before it, so only the second can be compared. The repeats
 * leave the node's sequence behind Redis's, and the fleet is of no use afterwards.
 */
export async function renewalCosts(runs) {
  const heard = [];
  for (const run of runs) heard.push(await overhear(run));
  for (let round = 0; round < ROUNDS; round++)
    for (const { repeat } of round % 2 ? heard : heard.toReversed()) await repeat();
  return heard.map(({ lone, repeated }) => ({
    renewal: timeOf(repeated),
    loneRenewal: timeOf(lone),
  }));
}
