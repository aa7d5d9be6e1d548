/** How each of the gateway's figures is shown. A `pooled` one has no value for a single process. */
export const FIGURES = [
  { key: "sockets", name: "Sockets" },
  { key: "receivedPerSecond", name: "Received", unit: "/s" },
  { key: "deliveredPerSecond", name: "Delivered", unit: "/s" },
  { key: "dropsPerSecond", name: "Dropped", unit: "/s" },
  { key: "nodes", name: "Processes", pooled: true },
  { key: "memoryBytes", name: "Memory", unit: "MiB", scale: 2 ** -20 },
  { key: "lagSeconds", name: "Event-loop lag", unit: "ms", scale: 1000 },
  { key: "roundTripSeconds", name: "Layer round trip", unit: "ms", scale: 1000 },
  { key: "jobsPerSecond", name: "Jobs done", unit: "/s" },
  { key: "queued", name: "Jobs waiting", pooled: true },
  { key: "oldestSeconds", name: "Longest wait", unit: "s", pooled: true },
];

/** NaN for a figure that is not known yet. */
export const read = (values, { key, scale = 1 }) => (values?.[key] ?? Number.NaN) * scale;
