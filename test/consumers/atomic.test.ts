import { channels, createLayer, startWorker, websocket, worker } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { openSocket, take } from "../support/communicators.js";
import { recordingLogger } from "../support/log.js";

test("sends wait for the handler's end, as they were when made, unless sent immediately", async () => {
  const app = websocket({
    atomic: true,
    state: () => 0,
    connect: (ws) => ws.join("room"),
    async receive(ws) {
      const event = { type: "note", text: "held event" };
      await ws.send({ text: "held frame" });
      await ws.layer.groupSend("room", event);
      event.text = "changed afterwards";
      ws.state++;
      await ws.send({ text: "frame now" }, { immediately: true });
      await ws.layer.groupSend("room", { type: "note", text: "event now" }, { immediately: true });
      await ws.layer.receive("go");
    },
    on: { count: (ws) => ws.send(ws.state) },
    relay: { note: ({ text }) => ({ text }) },
  });
  const client = await openSocket(app);
  client.send("x");
  expect(await take(client, 2)).toEqual([{ text: "frame now" }, { text: "event now" }]);
  await client.receiveNothing();
  await client.layer.send("go", { type: "go" });
  expect(await take(client, 2)).toEqual([{ text: "held frame" }, { text: "held event" }]);
  await client.layer.groupSend("room", { type: "count" });
  expect(await client.receiveJson()).toBe(1);
});

test("held sends go out when the handler throws, and before a held close", async () => {
  const app = websocket({
    atomic: true,
    async receive(ws, text) {
      await ws.send("last words");
      if (text === "throw") throw new Error("broken");
      await ws.close(4100);
    },
  });
  const [throwing, closing] = [await openSocket(app), await openSocket(app)];
  throwing.send("throw");
  closing.send("close");
  await expect(throwing.wait()).rejects.toThrow("broken");
  for (const client of [throwing, closing]) expect(await client.receiveText()).toBe("last words");
  expect((await closing.closed()).code).toBe(4100);
});

test("a worker's held send that fails does not stop the next, and fails the job", async () => {
  const layer = await createLayer("memory://", {
    logger: recordingLogger(),
    channelCapacity: { full: 1 },
  });
  let depthDuring = -1;
  const consumer = worker({
    atomic: true,
    on: {
      async work(job) {
        for (const channel of ["full", "full", "done"])
          await job.layer.send(channel, { type: "t" });
        depthDuring = (await layer.stats(["full"])).channels.full.depth;
      },
    },
  });
  const running = await startWorker(channels({ jobs: consumer }), { layer, channels: ["jobs"] });
  onTestFinished(() => running.close().then(() => layer.close()));
  await layer.send("jobs", { type: "work" });
  await layer.receive("done");
  expect(depthDuring).toBe(0);
  await expect.poll(async () => (await layer.stats()).dropped).toEqual({ handler_failed: 1 });
});
