import { textOf } from "../model/room.js";
import { keepsUpWith, NOTHING_AMISS, PROMPT_MS } from "../model/scenario.js";

const PER_SECOND = 200;
const PUBLISHERS = 20;
const SIZE = 10;

/** A request that is this late is given up, which bounds a queue and shows in the throughput. */
const OVERDUE_MS = 30_000;

// Each publisher has a room, and awaits one request before the next: only that promises order.
/** @type {import("../model/scenario.js").Scenario} */
export const httpPublish = {
  name: "http-publish",
  needsKey: true,
  thresholds: () => [
    ...NOTHING_AMISS,
    ["refused", "==", 0],
    ["p99_ms", "<=", PROMPT_MS],
    keepsUpWith(PER_SECOND * SIZE),
  ],
  async run(trial) {
    const { url, apiKey } = trial.settings;
    const headers = { authorization: `Bearer ${apiKey}`, "content-type": "application/json" };
    const rooms = await trial.fill(PUBLISHERS * SIZE, SIZE);
    const publishers = rooms.map((room) => ({ room, drained: false, queue: Promise.resolve() }));
    await trial.schedule(PER_SECOND, (due, index) => {
      const publisher = publishers[index % PUBLISHERS];
      if (!publisher) return;
      const { name, ledger } = publisher.room;
      publisher.queue = publisher.queue.then(async () => {
        if (Date.now() - due > OVERDUE_MS) return trial.fault("overdue", "a publish was given up");
        const event = { type: "chat.message", message: textOf(ledger.send(publisher, due)) };
        const answer = await trial.platform
          .post(`${url}/api/groups/chat_${name}`, JSON.stringify(event), headers)
          .catch(String);
        if (answer !== 202) trial.fault("errors", `a publish got ${answer}`);
      });
    });
    await Promise.all(publishers.map(({ queue }) => queue));
  },
};
