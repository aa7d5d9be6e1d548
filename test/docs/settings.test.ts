import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readPage, root } from "./pages.js";

test("the settings page says what the declarations do", () => {
  const script = join(root, "infra/settings-page.mjs");
  const current = execFileSync(process.execPath, [script], { encoding: "utf8" });
  expect(readPage("docs/settings.md").text, "run make settings-docs").toBe(current);
});
