import { channels, protocols, worker } from "millrace";
import { tally } from "./tally.js";

const run = tally(Number(process.env.TALLY_PORT));

export default protocols({
  channel: channels({ jobs: worker({ durable: true, on: { run: (_job, event) => run(event) } }) }),
});
