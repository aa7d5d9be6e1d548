import { Session } from "node:inspector/promises";

// Unlike `gc()`, the inspector's collection also compacts the heap and gives its free pages back.
process.on("SIGUSR2", async () => {
  const session = new Session();
  session.connect();
  await session.post("HeapProfiler.collectGarbage");
  console.error("garbage collected");
  // Disconnecting from within the inspector's own callback is not safe.
  setImmediate(() => session.disconnect());
});
