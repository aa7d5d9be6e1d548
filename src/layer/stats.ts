import { hostname } from "node:os";
import type { LayerStats, NodeStats } from "../protocol/layer.js";
import type { Leases } from "./backend.js";
import type { ChannelLayer } from "./channel-layer.js";
import { TIMERS_CHANNEL } from "./jobs/timers.js";
import { checkChannel } from "./names.js";

/** What this process tells the others of itself, with each renewal of its lease. */
export function describeNode(layer: ChannelLayer): NodeStats {
  return {
    id: layer.node,
    host: hostname(),
    pid: process.pid,
    ...layer.telemetry.figures(),
    roundTripSeconds: layer.probe.roundTripSeconds,
    channels: layer.fixedChannels.read.filter((channel) => channel !== TIMERS_CHANNEL),
  };
}

/** What each node whose lease holds last said of itself. */
export async function liveNodes(leases: Leases): Promise<NodeStats[]> {
  return (await leases.nodes()).map((text): NodeStats => JSON.parse(text));
}

export async function gatherStats(
  layer: ChannelLayer,
  leases: Leases,
  channels: readonly string[] | undefined,
): Promise<LayerStats> {
  const nodes = (await liveNodes(leases)).map((node) =>
    node.id === layer.node ? describeNode(layer) : node,
  );
  const names = new Set(channels ?? nodes.flatMap((node) => node.channels));
  const measured = Array.from(names, async (channel) => {
    checkChannel(channel);
    return [channel, await layer.fixedChannels.measure(channel)] as const;
  });
  const [entries, timers] = await Promise.all([
    Promise.all(measured),
    channels ? undefined : layer.fixedChannels.measure(TIMERS_CHANNEL),
  ]);
  if (timers && timers.depth + timers.delayed + timers.held + timers.dead > 0)
    entries.push([TIMERS_CHANNEL, timers]);
  return {
    channels: Object.fromEntries(entries),
    nodes,
    local: layer.local,
    dropped: { ...layer.telemetry.drops },
  };
}
