import { availableParallelism, cpus } from "node:os";
import { Command, InvalidArgumentError } from "commander";
import { figure, report } from "./report.js";
import { servers } from "./servers/index.js";
import { trial } from "./trial.js";
import { workloads } from "./workloads/index.js";

const namesOf = (all) => all.map(({ name }) => name).join(",");

const someOf = (all) => (text) =>
  [...new Set(text.split(","))].map((name) => {
    const found = all.find((each) => each.name === name);
    if (!found) throw new InvalidArgumentError(`Choose from ${namesOf(all)}.`);
    return found;
  });

const numberThat = (accepts, expects) => (text) => {
  if (text.trim() && accepts(Number(text))) return Number(text);
  throw new InvalidArgumentError(`Give ${expects}.`);
};
const count = numberThat((n) => Number.isInteger(n) && n >= 1, "a whole number from 1");
const seconds = numberThat((n) => n >= 0.1 && n <= 600, "0.1 to 600 seconds");

const options = {
  servers,
  workloads,
  ...new Command("bench")
    .description("Set the gateway beside its peers. Exits 1 on a missed target or a lost message.")
    .option("--servers <names>", `any of ${namesOf(servers)}`, someOf(servers))
    .option("--workloads <names>", `any of ${namesOf(workloads)}`, someOf(workloads))
    .option("--rounds <n>", "trials of each server on each workload", count, 3)
    .option("--seconds <n>", "how long a trial is measured", seconds, 3)
    .option("--warmup <n>", "seconds of the same load before that", seconds, 2)
    .parse()
    .opts(),
};

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
console.log(`${options.rounds} × ${options.seconds} s, each after ${options.warmup} s of warm-up`);

const trials = [];
for (let round = 1; round <= options.rounds; round++) {
  // The order turns about, so that a drift in the machine's speed favours no server.
  const order = round % 2 ? options.servers : options.servers.toReversed();
  for (const workload of options.workloads) {
    for (const server of order) {
      const label = `round ${round}, ${workload.name}, ${server.name}`;
      const figures = await trial(server, workload, options).catch((error) => {
        console.error(`${label} failed: ${error.message}`);
        process.exit(1);
      });
      trials.push({ workload: workload.name, server: server.name, figures });
      const shown = Object.entries(figures).map(([name, value]) => `${name} ${figure(value)}`);
      console.error(`${label}: ${shown.join(", ")}`);
    }
  }
}

const { text, missed } = report(options.workloads, trials);
console.log(`\n${text}`);
process.exitCode = missed ? 1 : 0;
