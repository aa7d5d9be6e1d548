import { Program } from "../program.js";

/**
 * V8 grows its young generation by tens of megabytes under a burst of connects, which is no cost
 * of a socket. So it is held at 1 MiB a half, but only where speed is not measured.
 */
const FOR_WEIGHING = [
  "--min-semi-space-size=1",
  "--max-semi-space-size=1",
  `--import=${new URL("./collect-on-signal.js", import.meta.url)}`,
];

export class NodeProgram extends Program {
  constructor(args, { env, weighed }) {
    const flags = weighed ? FOR_WEIGHING : [];
    super(process.execPath, [...flags, ...args], { NODE_ENV: "production", ...env });
  }
}
