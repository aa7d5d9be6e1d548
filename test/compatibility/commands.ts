import { millrace } from "../support/process.js";

/** The variable and the default, which are promised. The words of the help are not. */
const PROMISED = /\[[A-Z][A-Z\d_]+(, default [^\]]+)?\]|\(default: [^)]+\)/g;

async function helpOf(args) {
  const program = millrace([...args, "--help"]);
  if ((await program.exited) !== 0) throw new Error(program.output);
  // A description that is too long for its line goes on in the next, further in.
  return program.output.replace(/\n {4,}/g, " ");
}

function flagsIn(help) {
  return Array.from(help.matchAll(/^ {2}(-.*?)(?: {2,}(.*))?$/gm), ([, flag, words = ""]) =>
    [flag, ...(words.match(PROMISED) ?? [])].join(" "),
  ).sort();
}

/** A command's usage and flags, and then those of each command under it. */
export async function describeCommands(path = []) {
  const help = await helpOf(path);
  const listed = /^Commands:\n((?: {2}.*\n)+)/m.exec(help)?.[1].match(/(?<=^ {2})[\w-]+/gm) ?? [];
  const variables = /^Variables:\n((?: {2}.*\n)+)/m.exec(help)?.[1].match(PROMISED) ?? [];
  const usage = `# ${/^Usage: (.*)/m.exec(help)[1]}`;
  const sections = [[usage, "", ...flagsIn(help), ...variables].join("\n")];
  for (const name of listed.filter((each) => each !== "help").sort())
    sections.push(await describeCommands([...path, name]));
  return sections.join("\n\n");
}

/** The flags that an app adds to `millrace serve`. */
export async function describeAppFlags(app) {
  const common = flagsIn(await helpOf(["serve"]));
  const own = flagsIn(await helpOf(["serve", app])).filter((flag) => !common.includes(flag));
  return [`# millrace serve ${app}`, "", ...own].join("\n");
}
