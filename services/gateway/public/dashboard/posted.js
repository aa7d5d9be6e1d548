import { byId } from "../dom.js";
import { Chart } from "./chart.js";

const MAX_CHARTS = 24;
const MAX_DEPTH = 4;
const MAX_NAME = 80;

const charts = new Map();

function* numbersIn(value, path = []) {
  if (typeof value === "number") yield [path.join(".") || "value", value];
  else if (value && typeof value === "object" && path.length < MAX_DEPTH)
    for (const [key, inner] of Object.entries(value)) yield* numbersIn(inner, [...path, key]);
}

/** Charts each number in posted data, under its path. */
export function showPosted(data) {
  for (const [name, value] of numbersIn(data)) {
    if (!charts.has(name) && charts.size < MAX_CHARTS) {
      charts.set(name, new Chart(name.slice(0, MAX_NAME)));
      byId("posted").append(charts.get(name).element);
      byId("example").hidden = true;
    }
    if (charts.has(name)) charts.get(name).add(value);
    else {
      byId("overflow").textContent = `Only the first ${MAX_CHARTS} figures are charted.`;
      byId("overflow").hidden = false;
    }
  }
}
