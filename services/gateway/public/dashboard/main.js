import { byId } from "../dom.js";
import { connect } from "../millrace/client/index.js";
import { showState } from "../status.js";
import { takeToken } from "../token.js";
import { Chart } from "./chart.js";
import { FIGURES, read } from "./figures.js";
import { showNodes } from "./nodes.js";
import { showPosted } from "./posted.js";

/** Just over the second in which the gateway ignores further requests. */
const REFRESH_MS = 1100;

const totals = FIGURES.map((figure) => ({ figure, chart: new Chart(figure.name, figure.unit) }));
byId("totals").append(...totals.map(({ chart }) => chart.element));
byId("origin").textContent = location.origin;

const client = connect("/ws/dashboard/", { token: takeToken(), maxQueue: 1 });

function refresh() {
  // A request that fails is made good by the next.
  if (!document.hidden && client.state === "open") client.send("refresh").catch(() => {});
}

client.on("state", (state, closure) => {
  showState(state, closure);
  refresh();
});
client.on("message", ({ data, source, nodes }) => {
  if (nodes) showNodes(nodes);
  else if (source !== "cluster") showPosted(data);
  else for (const { figure, chart } of totals) chart.add(read(data, figure));
});
setInterval(refresh, REFRESH_MS);
