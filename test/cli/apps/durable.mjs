import { channels, protocols, worker } from "millrace";

const jobs = worker({
  durable: true,
  maxRetries: Number(process.env.RETRIES ?? 2),
  backoffSeconds: 0.02,
  holdSeconds: 1,
  on: {
    /** Runs until the process gets SIGUSR2. */
    async hold(job) {
      const released = new Promise((resolve) => process.once("SIGUSR2", resolve));
      console.log(`started try ${job.retries}`);
      await released;
    },
    quick: (job, { n }) => console.log(`ran ${n} try ${job.retries}`),
    crash: () => process.kill(process.pid, "SIGKILL"),
    fail() {
      if (!process.env.MENDED) throw new Error("no \u001b[31mpaper");
      console.log("mended");
    },
  },
});

export default protocols({ channel: channels({ jobs }) });
