import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { ChannelLayer } from "../../layer/channel-layer.js";
import type { JoinOptions } from "../../protocol/connection.js";
import { type Cases, eventually, heard, messageOf, type Rig, upTo } from "./rig.js";

const note = (n: unknown): { type: string; n: unknown } => ({ type: "t", n });

/** Opens the room's history, sends one event and leaves. Resolves to that event's position. */
async function leaveAt(
  rig: Rig,
  layer: ChannelLayer,
  history: JoinOptions["history"],
  group = "room",
): Promise<string | undefined> {
  const connection = rig.connection(layer);
  await connection.join(group, { history });
  await layer.groupSend(group, note("first"));
  const { position } = await messageOf(connection);
  connection.leave(group);
  return position;
}

export const historyCases: Cases = {
  async "a member that resumes gets what it missed and then what is live, with no hole or repeat"(
    rig,
  ) {
    const [a, b, sender] = [await rig.node(), await rig.node(), await rig.node()];
    const after = await leaveAt(rig, a, true);
    await Promise.all(upTo(600).map((n) => sender.groupSend("room", note(n))));
    const connection = rig.connection(b);
    const joining = connection.join("room", { history: true, after });
    for (const n of upTo(200)) await sender.groupSend("room", note(600 + n));
    await joining;
    assert.equal((await messageOf(connection)).replayed, true);
    assert.deepEqual(await heard(connection, 799), upTo(800).slice(1));
    await sender.groupSend("room", note("live"));
    const last = await messageOf(connection);
    assert.deepEqual([last.event.n, last.replayed], ["live", false]);
  },

  async "a history is bounded by count and by bytes, and a member is told when it does not reach back"(
    rig,
  ) {
    const layer = await rig.node();
    for (const [group, history] of Object.entries({ few: { count: 3 }, small: { bytes: 3500 } })) {
      const after = await leaveAt(rig, layer, history, group);
      await Promise.all(
        upTo(10).map((n) => layer.groupSend(group, { ...note(n), pad: "x".repeat(1000) })),
      );
      const connection = rig.connection(layer);
      await connection.join(group, { history, after });
      assert.deepEqual(await heard(connection, 4), ["gap: history", 7, 8, 9]);
    }
  },

  async "events age out, which is a gap only for a member that had not had them"(rig) {
    const layer = await rig.node();
    const history = { seconds: 0.2 };
    const behind = await leaveAt(rig, layer, history);
    const current = await leaveAt(rig, layer, history);
    await sleep(300);
    const [late, timely] = [rig.connection(layer), rig.connection(layer)];
    await late.join("room", { history, after: behind });
    await timely.join("room", { history, after: current });
    assert.deepEqual(await heard(late, 1), ["gap: history"]);
    await layer.groupSend("room", note(1));
    assert.deepEqual([await heard(late, 1), await heard(timely, 1)], [[1], [1]]);
  },

  async "events that have aged out leave their room to new ones"(rig) {
    const layer = await rig.node();
    const history = { seconds: 2, bytes: 3500 };
    const after = await leaveAt(rig, layer, history);
    const send = (n: number): Promise<void> =>
      layer.groupSend("room", { ...note(n), pad: "x".repeat(1000) });
    await Promise.all([0, 1, 2].map(send));
    await sleep(2100);
    await Promise.all([3, 4, 5].map(send));
    const connection = rig.connection(layer);
    await connection.join("room", { history, after });
    assert.deepEqual(await heard(connection, 4), ["gap: history", 3, 4, 5]);
  },

  async "an event can stay out of the history, and a key makes a second send do nothing"(rig) {
    const [layer, sender] = [await rig.node(), await rig.node()];
    const after = await leaveAt(rig, layer, true);
    const [live, plain, resumed] = [
      rig.connection(layer),
      rig.connection(layer),
      rig.connection(layer),
    ];
    await live.join("room", { history: true });
    await plain.join("no history");
    for (const group of ["room", "no history"]) {
      await Promise.all(
        [layer, sender].map((node) => node.groupSend(group, note("once"), { key: "k" })),
      );
      await sender.groupSend(group, note("passing"), { history: false });
      await sender.groupSend(group, note("again"), { key: "k" });
      await sender.groupSend(group, note("last"), { key: "other" });
    }
    for (const member of [live, plain])
      assert.deepEqual(await heard(member, 3), ["once", "passing", "last"]);
    await resumed.join("room", { history: true, after });
    assert.deepEqual(await heard(resumed, 2), ["once", "last"]);
  },

  async "a history that is lost starts a new epoch, and positions in the old one are gaps"(rig) {
    const layer = await rig.node();
    const after = await leaveAt(rig, layer, true);
    await sleep(2);
    await layer.flush();
    await leaveAt(rig, layer, true);
    const connection = rig.connection(layer);
    await connection.join("room", { history: true, after });
    assert.deepEqual(await heard(connection, 2), ["gap: history", "first"]);
  },

  async "a position that is forged or malformed is a gap"(rig) {
    const layer = await rig.node();
    await rig.connection(layer).join("room", { history: true });
    for (const after of ["99999999999999-5", "0-0", "1-99999999999999999999", "' or 1"]) {
      const connection = rig.connection(layer);
      await connection.join("room", { history: true, after });
      assert.deepEqual(await heard(connection, 1), ["gap: history"]);
    }
  },

  async "past the budget, the least recently used histories go"(rig) {
    const [layer, sender] = [await rig.node({ historyBudgetBytes: 100_000 }), await rig.node()];
    const positions = [];
    // The older ones would last longer, which must not save them.
    const limitsOf = (n: number): JoinOptions["history"] => ({ seconds: n < 3 ? 3600 : 300 });
    for (const half of [upTo(3), upTo(6).slice(3)]) {
      for (const n of half) positions.push(await leaveAt(rig, layer, limitsOf(n), `room${n}`));
      // A backend may take a moment to learn of a use.
      await sleep(700);
      for (const n of half)
        await sender.groupSend(`room${n}`, { ...note(n), pad: "x".repeat(30_000) });
      await sleep(1200);
    }
    const outcomes = [];
    for (const [n, after] of positions.entries()) {
      const connection = rig.connection(layer);
      await connection.join(`room${n}`, { history: true, after });
      outcomes.push(...(await heard(connection, 1)));
    }
    assert.deepEqual(outcomes, ["gap: history", "gap: history", "gap: history", 3, 4, 5]);
  },

  async "a member that leaves in mid-replay holds nothing"(rig) {
    const layer = await rig.node({ inboxBytes: 10_000 });
    const after = await leaveAt(rig, layer, true);
    await Promise.all(upTo(900).map((n) => layer.groupSend("room", note(n))));
    const connection = rig.connection(layer);
    await connection.join("room", { history: true, after });
    assert.deepEqual(await heard(connection, 500), upTo(500));
    connection.end({ type: "http.disconnect" });
    await eventually(() => assert.deepEqual([layer.local.groups, layer.local.memberships], [0, 0]));
  },
};
