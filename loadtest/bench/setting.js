import { execFileSync } from "node:child_process";
import { availableParallelism, cpus, totalmem, type } from "node:os";

/** The hardware and the versions with which these servers run. */
export function settingOf(servers) {
  const redis = /v=(\S+)/.exec(execFileSync("redis-server", ["--version"]))[1];
  const versions = servers.map((server) => server.versions());
  return {
    hardware: {
      cpu: cpus()[0]?.model,
      cores: availableParallelism(),
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      system: `${type()} ${process.arch}`,
    },
    versions: Object.assign({ node: process.versions.node, redis }, ...versions),
  };
}
