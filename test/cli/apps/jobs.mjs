import { channels, protocols, worker } from "millrace";

const jobs = worker({
  on: {
    /** Runs until a message comes on the channel `release`. */
    async hold(job, { id }) {
      await job.layer.send("progress", { type: "started", id });
      await job.layer.receive("release");
      await job.layer.send("progress", { type: "finished", id });
    },
  },
});

export default protocols({ channel: channels({ jobs }) });
