import { expect, test } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import { served } from "../support/server.js";

test("a message reaches everyone in its room, and no other room", async () => {
  const server = await served(gateway.build());
  const [ann, bob, other] = await Promise.all(
    ["/ws/chat/caf%C3%A9/", "/ws/chat/caf%C3%A9", "/ws/chat/other/"].map((path) =>
      server.connect(path),
    ),
  );
  ann.send({ message: "hi", user: "Admin", type: "chat.error" });
  for (const member of [ann, bob])
    expect(await member.next()).toBe('{"message":"hi","user":"Anonymous"}');
  other.send({ message: "first here" });
  expect(await other.json()).toMatchObject({ message: "first here" });
});

test.each([
  ["no JSON", "hello"],
  ["no object", "null"],
  ["no message", {}],
  ["a number", { message: 5 }],
  ["an empty message", { message: "" }],
  ["too long a message", { message: "x".repeat(2001) }],
])("a frame with %s gets only its sender an error, and the socket stays open", async (_, frame) => {
  const server = await served(gateway.build());
  const sender = await server.connect("/ws/chat/a/");
  const other = await server.connect("/ws/chat/a/");
  sender.send(frame);
  expect(await sender.json()).toEqual({ error: expect.any(String) });
  sender.send({ message: "after" });
  for (const member of [sender, other])
    expect(await member.json()).toMatchObject({ message: "after" });
});

test("a full room closes a newcomer with 4000", async () => {
  const server = await served(gateway.build({ roomLimit: 1 }));
  await server.connect("/ws/chat/a/");
  expect((await (await server.connect("/ws/chat/a/")).closed).code).toBe(4000);
});

test("a socket that sends too fast is closed with 4029", async () => {
  const server = await served(gateway.build({ messageRate: 2 }));
  const client = await server.connect("/ws/chat/a/");
  for (let count = 0; count < 50; count++) client.send({ message: "again" });
  expect((await client.closed).code).toBe(4029);
});

test("the dashboard refreshes for all, at most once a second however often it is asked", async () => {
  const server = await served(gateway.build({ messageRate: 0 }));
  const asker = await server.connect("/ws/dashboard/");
  const watcher = await server.connect("/ws/dashboard/");
  const started = performance.now();
  await expect
    .poll(() => {
      asker.send("refresh");
      return watcher.frames.length;
    })
    .toBeGreaterThanOrEqual(3);
  expect(performance.now() - started).toBeGreaterThan(1990);
  const figures = { nodes: 1, sockets: expect.any(Number), queued: 0 };
  for (const client of [asker, watcher])
    expect(await client.json()).toMatchObject({ data: figures, source: "cluster" });
});

test.each(["/", "/chat/lobby", "/chat/lobby/"])(
  "%s is the chat page, with its script",
  async (path) => {
    const server = await served(gateway.build());
    const page = await server.fetch(path);
    expect(page.status).toBe(200);
    expect(page.headers.get("content-type")).toContain("text/html");
    expect(page.headers.get("content-security-policy")).toContain("default-src 'none'");
    const script = await server.fetch(/<script[^>]* src="([^"]+)"/.exec(await page.text())[1]);
    expect(script.headers.get("content-type")).toContain("text/javascript");
    expect(await script.text()).toContain("/ws/chat/");
  },
);

test("an unknown path is 404, for a page and for a socket", async () => {
  const server = await served(gateway.build());
  expect((await server.fetch("/nowhere")).status).toBe(404);
  await expect(server.connect("/ws/nowhere/")).rejects.toMatchObject({ status: 404 });
});
