/** A sender's name and its count, which starts at 1. */
export const nameOf = ({ from, n }) => `${from}#${n}`;

export const GAP = "gap";

/**
 * What Redis lost of a room: the copies that a client saw at a position which the history no longer
 * holds, and the acknowledged messages that it holds nowhere. `kept` maps positions to names.
 */
export function lossOf({ acknowledged, kept, logs }) {
  const names = new Set(kept.values());
  const lost = new Set([...acknowledged].filter((name) => !names.has(name)));
  for (const log of Object.values(logs)) {
    for (const seen of log) if (seen !== GAP && !isKept(kept, seen)) lost.add(nameOf(seen));
  }
  return lost;
}

const isKept = (kept, seen) => kept.get(seen.at) === nameOf(seen);

/**
 * Judges what each client of one room saw, and returns what is wrong. A gap notice excuses only what
 * Redis lost: such a message may be missing, or come again if its sender was still repeating it.
 */
export function check(room) {
  const { acknowledged, kept, logs } = room;
  const lost = lossOf(room);
  const stored = new Set(kept.values());
  return Object.entries(logs).flatMap(([client, log]) => {
    const problems = [];
    const report = (kind, message) => problems.push({ client, kind, message });
    const told = log.includes(GAP);
    if (told && lost.size === 0) report("needless gap", undefined);

    const had = new Set();
    const latest = new Map();
    let standing = new Map();
    for (const seen of log) {
      if (seen === GAP) {
        // Copies that Redis lost stop counting here, since their keys went with them.
        standing = new Map([...standing].filter(([, copy]) => isKept(kept, copy)));
        latest.clear();
        for (const { from, n } of standing.values()) latest.set(from, n);
        continue;
      }
      const name = nameOf(seen);
      if (standing.has(name)) report("repeated", name);
      else if (seen.n < (latest.get(seen.from) ?? 0)) report("reordered", name);
      else latest.set(seen.from, seen.n);
      standing.set(name, seen);
      had.add(name);
    }
    for (const name of acknowledged) {
      if (!had.has(name) && (stored.has(name) || !told)) report("lost", name);
    }
    return problems;
  });
}
