import { websocket } from "millrace";
import { ApplicationCommunicator } from "millrace/testing";
import { expect, test, vi } from "vitest";

test("raw events go both ways, relayed frames among them, and closing disconnects", async () => {
  const disconnect = vi.fn();
  const app = websocket({
    connect: (ws) => ws.join(ws.params.room),
    receive: (ws) => ws.layer.groupSend("a", { type: "note", by: ws.user.id }),
    relay: { note: ({ by }) => by },
    disconnect,
  });
  const scope = { type: "websocket", params: { room: "a" }, user: { id: "ann" } };
  const raw = new ApplicationCommunicator(app, scope);
  await raw.send({ type: "websocket.connect" });
  expect(await raw.receive()).toEqual({ type: "websocket.accept" });
  await raw.receiveNothing(20);
  await raw.send({ type: "websocket.receive", data: "" });
  expect(await raw.receive()).toEqual({ type: "websocket.send", data: "ann" });
  await raw.close();
  expect(disconnect).toHaveBeenCalledOnce();
});

test.each(["http", "channel", "lifespan", "udp"])(
  "an app is called once, in the %s scope",
  async (type) => {
    const app = vi.fn(async (_, receive, send) => send(await receive()));
    await using raw = new ApplicationCommunicator(app, { type, state: { n: 1 } });
    await raw.send({ type: "lifespan.startup" });
    expect(await raw.receive()).toEqual({ type: "lifespan.startup" });
    await expect(raw.receive()).rejects.toThrow("the app has ended");
    expect(app.mock.calls.map(([scope]) => [scope.type, scope.state])).toEqual([[type, { n: 1 }]]);
  },
);

test.each(["wait", "receive", "close"])("%s throws the app's error", async (method) => {
  const app = () => Promise.reject(new Error("boom"));
  await using raw = new ApplicationCommunicator(app, { type: "http" }, { logLevel: "silent" });
  await raw.start();
  await expect(raw[method]()).rejects.toThrow("boom");
});
