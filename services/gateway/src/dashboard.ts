import { type App, type Layer, websocket } from "millrace";

const GROUP = "dashboard";

async function publishFigures(layer: Layer): Promise<void> {
  if (!(await layer.store.add("dashboard-refreshed", true, 1))) return;
  const { nodes, channels } = await layer.stats();
  const data = {
    nodes: nodes.length,
    sockets: nodes.reduce((sum, node) => sum + node.sockets, 0),
    queued: Object.values(channels).reduce((sum, channel) => sum + channel.depth, 0),
  };
  await layer.groupSend(GROUP, { type: "data.update", data });
}

export function dashboard(): App {
  return websocket({
    connect: (ws) => ws.join(GROUP),
    receive: (ws) => publishFigures(ws.layer),
    relay: { "data.update": ({ data = null }) => ({ data }) },
    gap: (ws) => ws.send({ gap: true }),
  });
}
