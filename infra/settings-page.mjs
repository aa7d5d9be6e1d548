// Prints docs/settings.md from the built declarations of the library and the gateway.
import {
  connectSettings,
  serveCommandSettings,
  workerCommandSettings,
} from "../dist/cli/settings.js";
import { variableOf } from "../dist/settings/setting.js";
import { settings as gatewaySettings } from "../services/gateway/dist/settings.js";

const MIB = 1024 * 1024;

const INTRODUCTION = `# Settings

<!-- Written by make settings-docs. Edit the declarations, and not this page. -->

Each setting is a variable, and a flag named for its option: \`leaseSeconds\` is \`--lease-seconds\`.
[The server](server.md) says how they are read, and how an app declares its own. In code, pass options to
\`createLayer\`, \`serve\` or \`startWorker\`, which read no variables. \`opsPort\`, \`opsChannels\` and
\`workerApp\` belong to the commands alone. Sizes are given in bytes.

The commands first read variables from [\`.env\`](commands.md#env). \`MILLRACE_ENV_FILE\` names another file, or is \`off\`.`;

const without = (settings, others) =>
  Object.fromEntries(Object.entries(settings).filter(([name]) => !(name in others)));

const SECTIONS = [
  ["The layer", "For every command that reaches [the layer](layer.md).", connectSettings],
  [
    "Servers and workers",
    "For `millrace serve` and `millrace worker`.",
    without(workerCommandSettings, connectSettings),
  ],
  ["Servers", "For `millrace serve`.", without(serveCommandSettings, workerCommandSettings)],
  ["The gateway", "For [the shipped app](gateway.md), beside all of the above.", gatewaySettings],
];

function shown(value) {
  if (value === undefined || value === "") return "";
  if (typeof value === "object" && Object.keys(value).length === 0) return "";
  return value > 0 && value % MIB === 0 ? `\`${value}\` (${value / MIB} MiB)` : `\`${value}\``;
}

/** Keeps help as it is written, though it may hold a glob, a bar or an example's address. */
const literal = (text) => text.replace(/[*|<]/g, "\\$&").replace(/[\w+-]+:\/\/[^\s,]*/g, "`$&`");

function row([name, setting]) {
  const { default: fallback, help, expects } = setting;
  const names = `\`${name}\`<br>\`${variableOf(name, setting)}\``;
  return `| ${names} | ${shown(fallback)} | ${literal(help)} | ${literal(expects)} |`;
}

function section([title, audience, settings]) {
  const head = ["| Option and variable | Default | Meaning | Takes |", "|---|---|---|---|"];
  return `## ${title}\n\n${audience}\n\n${[...head, ...Object.entries(settings).map(row)].join("\n")}`;
}

console.log([INTRODUCTION, ...SECTIONS.map(section)].join("\n\n"));
