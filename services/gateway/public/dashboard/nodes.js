import { byId, element } from "../dom.js";
import { format } from "./chart.js";
import { FIGURES, read } from "./figures.js";

function cardOf({ host, pid, channels, figures }) {
  const rows = FIGURES.filter(({ pooled }) => !pooled).flatMap((figure) => [
    element("dt", {}, figure.name),
    element("dd", {}, `${format(read(figures, figure))} ${figure.unit ?? ""}`),
  ]);
  const reads = channels.length > 0 ? ` · ${channels.join(", ")}` : "";
  return element(
    "article",
    { className: "card" },
    element("h3", {}, host),
    element("p", { className: "name" }, `pid ${pid}${reads}`),
    element("dl", {}, ...rows),
  );
}

/** Shows a card for each process, in an order that holds still. */
export function showNodes(nodes) {
  const ordered = nodes.toSorted(
    (a, b) => a.host.localeCompare(b.host) || a.pid - b.pid || a.id.localeCompare(b.id),
  );
  byId("nodes").replaceChildren(...ordered.map(cardOf));
  byId("detail").hidden = false;
}
