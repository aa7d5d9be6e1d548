import { byId, element } from "../dom.js";

const MAX_SHOWN = 50;

let names = new Map();
/** Whether the room held more than its list did. */
let partial = false;
/** The changes heard while a list is on its way, which may be newer than it. */
let overlap;
let drawing = false;

function draw() {
  drawing = false;
  const tally = new Map();
  for (const name of names.values()) tally.set(name, (tally.get(name) ?? 0) + 1);
  const rows = [...tally].sort(([a], [b]) => a.localeCompare(b)).slice(0, MAX_SHOWN);
  byId("people-title").textContent = `${names.size}${partial ? "+" : ""} here`;
  byId("people").replaceChildren(
    ...rows.map(([name, count]) =>
      element("li", {}, element("bdi", {}, name), count > 1 ? ` × ${count}` : ""),
    ),
  );
}

function apply({ joined, left }) {
  if (joined) names.set(joined.id, String(joined.meta?.name ?? joined.id));
  else names.delete(left);
}

export function expectList() {
  overlap ??= [];
}

/** Takes the room's list, or one change to it. */
export function showPeople(frame) {
  if (frame.present) {
    const { count, members } = frame.present;
    names = new Map();
    partial = count > members.length;
    for (const joined of members) apply({ joined });
    overlap?.forEach(apply);
    overlap = undefined;
  } else {
    overlap?.push(frame);
    apply(frame);
  }
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}
