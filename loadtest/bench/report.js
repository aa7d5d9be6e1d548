/** The server that the targets are for, and the one that every ratio is to. */
const OURS = "millrace";
const FLOOR = "floor";

export const figure = (value) =>
  value.toLocaleString("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

const summary = (values) =>
  `${figure(median(values))} (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`;

function table(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (row) => row.map((cell, column) => cell.padEnd(widths[column])).join("   ");
  return rows.map((row) => `  ${line(row)}`.trimEnd());
}

/**
 * A target is `{ figure, atMost }`, with `times` naming a server if it is relative to that one, and
 * `server` if it is for another than ours.
 */
function judge({ figure: name, atMost, times, server = OURS }, medianOf) {
  const whose = server === OURS ? "" : `${server} `;
  const label = `${whose}${name} at most ${atMost}${times ? ` × ${times}` : ""}`;
  const ours = medianOf(server, name);
  const unit = times ? medianOf(times, name) : 1;
  if (ours === undefined || unit === undefined)
    return { line: `not judged, as a server was left out: ${label}`, missed: false };
  // A cost of nothing or less is a failed measurement, and must not pass.
  const missed = !(ours > 0 && unit > 0 && ours / unit <= atMost);
  return { line: `${missed ? "MISSED" : "met"}: ${label}, at ${figure(ours / unit)}`, missed };
}

function section({ name, title, columns, targets }, trials) {
  const valuesOf = (server, column) =>
    trials.filter((each) => each.server === server).map(({ figures }) => figures[column]);
  const servers = [...new Set(trials.map(({ server }) => server))];
  const medianOf = (server, column) =>
    servers.includes(server) ? median(valuesOf(server, column)) : undefined;
  const [cost] = Object.keys(columns);
  const floor = medianOf(FLOOR, cost);
  const rows = servers.map((server) => [
    server,
    floor ? figure(medianOf(server, cost) / floor) : "-",
    ...Object.keys(columns).map((column) => summary(valuesOf(server, column))),
  ]);
  const verdicts = targets.map((target) => judge(target, medianOf));
  const lines = [
    `${name}: ${title}`,
    ...table([["", `× ${FLOOR}`, ...Object.values(columns)], ...rows]),
    ...verdicts.map(({ line }) => `  ${line}`),
  ];
  return { text: lines.join("\n"), missed: verdicts.some(({ missed }) => missed) };
}

/** A table for each workload, and whether any target was missed. Ratios are of medians. */
export function report(workloads, trials) {
  const sections = workloads.map((workload) =>
    section(
      workload,
      trials.filter((each) => each.workload === workload.name),
    ),
  );
  return {
    text: ["Median (least to most) of the rounds", ...sections.map(({ text }) => text)].join(
      "\n\n",
    ),
    missed: sections.some(({ missed }) => missed),
  };
}
