import { expect, test } from "vitest";
import { ROOT } from "../support/process.js";
import { describeAppFlags, describeCommands } from "./commands.js";
import { describeExports } from "./declarations.js";

test("exports, commands, flags and variables are as reported; `make api-report` accepts a change", async () => {
  const sections = [
    "Written by `make api-report`. See docs/compatibility.md before you change or remove a line.",
    describeExports(ROOT),
    await describeCommands(),
    await describeAppFlags("services/gateway/dist/app.js"),
  ];
  await expect(`${sections.join("\n\n")}\n`).toMatchFileSnapshot("api-report.txt");
}, 120_000);
