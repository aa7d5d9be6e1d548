import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../../../", import.meta.url));

/** Where `make bench-peers` puts what the package does not depend on. */
export const PEERS = `${ROOT}.cache/bench/`;

export const requirePeer = createRequire(`${PEERS}npm/`);

export const npmVersions = (names, root = ROOT) =>
  Object.fromEntries(
    names.map((name) => [
      name,
      JSON.parse(readFileSync(`${root}node_modules/${name}/package.json`, "utf8")).version,
    ]),
  );
