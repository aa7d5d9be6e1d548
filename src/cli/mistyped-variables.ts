import { InvalidSetting } from "../protocol/errors.js";
import { type Settings, variableOf } from "../settings/setting.js";
import { ENV_FILE_VARIABLE } from "./env-file.js";
import { nearest } from "./nearest.js";
import { serveCommandSettings } from "./settings.js";

const PREFIX = "MILLRACE_";

const variablesOf = (settings: Settings): string[] =>
  Object.entries(settings).map(([name, setting]) => variableOf(name, setting));

/** Short names lie close together, so they get less room. */
const slack = (variable: string): number => (variable.length - PREFIX.length >= 12 ? 2 : 1);

function meantBy(name: string, value: string, read: readonly string[]): string | undefined {
  const bare = name.slice(PREFIX.length);
  // Kubernetes sets MILLRACE_PORT to tcp://… for a Service named millrace.
  if (name.startsWith(PREFIX) && read.includes(bare))
    return value.startsWith("tcp://") ? undefined : bare;
  return nearest(
    name,
    read.filter((variable) => variable.startsWith(PREFIX)),
    slack,
  );
}

/**
 * Refuses a variable that is a slip away from one that this process reads and that is not set.
 * Any other unknown name may be another app's, since a cluster's processes share one environment.
 */
export function refuseMistypedVariables(...used: readonly Settings[]): void {
  const read = [...used.flatMap(variablesOf), ENV_FILE_VARIABLE];
  const valid = new Set([...read, ...variablesOf(serveCommandSettings)]);
  for (const [name, value] of Object.entries(process.env)) {
    if (valid.has(name) || !value?.trim()) continue;
    const meant = meantBy(name, value, read);
    if (meant && process.env[meant] === undefined)
      throw new InvalidSetting(
        `${name} is not a setting; did you mean ${meant}? If it is another app's, set ${meant} too, even to nothing`,
      );
  }
}
