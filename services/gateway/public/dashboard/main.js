import { byId } from "../dom.js";
import { connect } from "../socket.js";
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

function refresh() {
  if (!document.hidden) socket.send("refresh");
}

const socket = connect("/ws/dashboard/", {
  token: takeToken(),
  onState(state, reason) {
    showState(state, reason);
    document.body.dataset.state = state;
    if (state === "open") refresh();
  },
  onFrame({ data, source, nodes }) {
    if (nodes) showNodes(nodes);
    else if (source !== "cluster") showPosted(data);
    else for (const { figure, chart } of totals) chart.add(read(data, figure));
  },
});
setInterval(refresh, REFRESH_MS);
