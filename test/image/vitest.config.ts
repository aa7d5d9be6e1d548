import { defineConfig } from "vitest/config";

// Apart from the other suites, since it needs root and the image that `make test-image` builds.
export default defineConfig({
  test: { include: ["test/image/*.check.ts"], testTimeout: 120_000, hookTimeout: 120_000 },
});
