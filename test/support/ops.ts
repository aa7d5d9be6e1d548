import { onTestFinished } from "vitest";
import { millrace } from "./process.js";

/** Runs `serve` or `worker` with an ops port until the test ends. */
export async function withOps(args, env = {}) {
  const program = millrace(args, { env: { PORT: "0", MILLRACE_OPS_PORT: "0", ...env } });
  onTestFinished(() => program.kill());
  const [, url] = await program.printed(/metrics on (http:\S+)\/metrics/);
  const text = async () => (await fetch(`${url}/metrics`)).text();
  return {
    program,
    url,
    text,
    status: async (path, init = {}) => (await fetch(url + path, init)).status,
    /** Each series, as it is written, with its value. */
    scrape: async () =>
      Object.fromEntries(
        Array.from((await text()).matchAll(/^(\w\S*) (\S+)$/gm), ([, series, value]) => [
          series,
          Number(value),
        ]),
      ),
  };
}
