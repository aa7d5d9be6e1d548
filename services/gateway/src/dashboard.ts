import { type App, type Layer, type Socket, websocket } from "millrace";
import { measure } from "./figures.js";
import { reportGap } from "./membership.js";

const GROUP = "dashboard";

/** Carries host names and process ids, so only a user with the `ops` claim is ever a member. */
export const OPS_GROUP = "dashboard_ops";

export const isOps = ({ user }: Socket): boolean => user?.claims?.ops === true;

async function publishFigures(layer: Layer): Promise<void> {
  if (!(await layer.store.add("dashboard-refreshed", true, 1))) return;
  const { totals, nodes } = await measure(layer);
  await Promise.all([
    layer.groupSend(GROUP, { type: "data.update", data: totals, source: "cluster" }),
    layer.groupSend(OPS_GROUP, { type: "nodes.update", nodes }),
  ]);
}

export function dashboard(): App {
  return websocket({
    connect: (ws) => Promise.all([ws.join(GROUP), isOps(ws) && ws.join(OPS_GROUP)]),
    receive: (ws) => publishFigures(ws.layer),
    relay: {
      "data.update": ({ data = null, source }) => ({ data, source }),
      "nodes.update": ({ nodes }) => ({ nodes }),
    },
    gap: reportGap,
  });
}
