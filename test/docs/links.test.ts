import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { FENCED, pages, readPage, root } from "./pages.js";

/** As GitHub names them: a heading that repeats gets a number. */
function anchorsIn({ text }) {
  const slugs = [...text.replace(FENCED, "").matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

function linksIn({ text }) {
  const prose = text.replace(FENCED, "").replace(/`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)/g)]
    .map(([, link]) => link)
    .filter((link) => !URL.canParse(link));
}

function resolves(page, link) {
  const [file, anchor] = link.split("#");
  const path = file ? posix.join(posix.dirname(page.path), file) : page.path;
  if (file && !existsSync(join(root, path))) return false;
  return anchor === undefined || anchorsIn(file ? readPage(path) : page).includes(anchor);
}

const brokenIn = (page) => linksIn(page).filter((link) => !resolves(page, link));

test("every relative link leads to a file, and to a heading in it", () => {
  expect(pages.flatMap((page) => brokenIn(page).map((link) => `${page.path}: ${link}`))).toEqual(
    [],
  );
});

test("a missing file and a missing heading are both caught", () => {
  const text = `## The \`ws.send\` call
[a](#the-wssend-call) [b](#gone) [c](gone.md) [d](../README.md#limits) [e](../README.md#gone)`;
  expect(brokenIn({ path: "docs/new.md", text })).toEqual([
    "#gone",
    "gone.md",
    "../README.md#gone",
  ]);
});

test("the README links to every page", () => {
  const linked = linksIn(readPage("README.md"));
  const unlinked = pages.map(({ path }) => path).filter((path) => !linked.includes(path));
  expect(unlinked).toEqual(["README.md"]);
});
