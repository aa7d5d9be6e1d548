import { mount, protocols, websocket } from "millrace";
import { liveServer } from "millrace/testing";
import { expect, test } from "vitest";
import { connect } from "../support/client.js";

test("live servers take free ports, and serve requests and sockets", async () => {
  const app = protocols({
    http: mount(() => new Response("page")),
    websocket: websocket({ connect: (ws) => ws.send("hello") }),
  });
  await using one = await liveServer(app);
  await using two = await liveServer(app);
  expect(await (await fetch(one.url)).text()).toBe("page");
  expect(await (await connect(two.wsUrl)).next()).toBe("hello");
});

test("closing stops serving and throws what the app threw", async () => {
  const app = mount(() => Promise.reject(new Error("boom")));
  const server = await liveServer(app, { logLevel: "silent" });
  expect((await fetch(server.url)).status).toBe(500);
  await expect(server.close()).rejects.toThrow("boom");
  await expect(fetch(server.url)).rejects.toThrow("fetch failed");
});
