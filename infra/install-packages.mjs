// Runs `npm ci` in the current folder, unless the lock file's packages are there already. It looks at
// the packages themselves: a file's date says nothing of a folder that was copied, or of an install
// that left out the development packages, and npm rewrites its own record without installing.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const read = (file) => JSON.parse(readFileSync(file, "utf8"));

function isInstalled([path, { version, optional, link }]) {
  if (!path.includes("node_modules/")) return true;
  const manifest = `${path}/package.json`;
  // An optional package may be for another platform.
  if (!existsSync(manifest)) return optional;
  return link || read(manifest).version === version;
}

// npm writes this last, so an install that was cut short has none.
const finished = existsSync("node_modules/.package-lock.json");

if (!finished || !Object.entries(read("package-lock.json").packages).every(isInstalled)) {
  const { status } = spawnSync("npm", ["ci", "--ignore-scripts"], { stdio: "inherit" });
  process.exit(status ?? 1);
}
