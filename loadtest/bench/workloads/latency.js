/** Goes on, on the warm server that `workload` leaves, to time deliveries in one more room. */
export function thenLatency({ members, perSecond }, workload) {
  return {
    ...workload,
    columns: { ...workload.columns, p50: "p50 ms", p99: "p99 ms" },
    async run(rig, options) {
      const figures = await workload.run(rig, options);
      await rig.clients.join({ rooms: 1, members });
      const delays = await rig.clients.pace({ perSecond, seconds: options.seconds });
      delays.sort((a, b) => a - b);
      const at = (share) => delays[Math.ceil(delays.length * share) - 1];
      return { ...figures, p50: at(0.5), p99: at(0.99) };
    },
  };
}
