import { mount } from "millrace";
import { expect, test } from "vitest";
import { served } from "../support/server.js";

/** Starts a response of the given type that has sent "first", and that the test goes on with. */
async function started(type, drainSeconds) {
  const source = new TransformStream();
  const writer = source.writable.getWriter();
  const write = (text) => writer.write(new TextEncoder().encode(text));
  const app = mount(() => new Response(source.readable, { headers: { "content-type": type } }));
  const server = await served(app, { drainSeconds });
  const [response] = await Promise.all([server.fetch("/"), write("first")]);
  return { server, response, write, end: () => writer.close() };
}

test("a drain lets a download finish", async () => {
  const { server, response, write, end } = await started("text/csv", 20);
  const closing = server.close();
  await expect.poll(() => server.fetch("/healthz").catch(() => "gone")).toBe("gone");
  for (let row = 0; row < 5; row++) {
    // Each wait is a step of the drain, at which an endless stream would be ended.
    await new Promise((resolve) => setTimeout(resolve, 60));
    await write(` ${row}`);
  }
  await end();
  expect(await response.text()).toBe("first 0 1 2 3 4");
  await closing;
});

test("a download that outlasts the drain is cut, and does not pass for whole", async () => {
  const { server, response } = await started("text/csv", 0.3);
  await Promise.all([expect(response.text()).rejects.toThrow(), server.close()]);
});

test("a drain ends an event stream in good order", async () => {
  const { server, response } = await started("text/event-stream", 60);
  await server.close();
  expect(await response.text()).toBe("first");
});
