import { describe, expect, onTestFinished, test } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import { startRedis } from "../support/redis.js";
import { served } from "../support/server.js";

const apiKey = "a-key-for-these-tests";
const EVENT = '{"type":"data.update","data":[1,"é"]}';

const start = (options = {}) => served(gateway.build({ apiKey }), options);

async function post(server, path, body = EVENT, headers = { authorization: `Bearer ${apiKey}` }) {
  const response = await server.fetch(path, { method: "POST", headers, body });
  return { status: response.status, ...(await response.json()) };
}

const ACCEPTED = { status: 202, accepted: true };
const refusal = (status) => ({ status, error: expect.any(String) });

test.each(["dashboard", "dashboard/"])(
  "an event posted to groups/%s reaches its sockets",
  async (name) => {
    const server = await start();
    const client = await server.connect("/ws/dashboard/");
    expect(await post(server, `/api/groups/${name}`)).toEqual(ACCEPTED);
    expect(await client.json()).toEqual({ data: [1, "é"] });
  },
);

test("an event posted to a channel waits there, and a full channel is 503", async () => {
  const server = await start({ capacity: 1 });
  expect(await post(server, "/api/channels/jobs")).toEqual(ACCEPTED);
  expect(await post(server, "/api/channels/jobs")).toEqual(refusal(503));
  expect((await server.layer.receive("jobs")).event).toEqual(JSON.parse(EVENT));
});

test("a body may be UTF-16 or name its charset, and a code page is never guessed", async () => {
  const server = await start();
  const send = (body, type) =>
    post(server, "/api/channels/jobs", body, {
      authorization: `Bearer ${apiKey}`,
      "content-type": type,
    });
  for (const [body, type] of [
    [`\ufeff${EVENT}\r\n`, "application/x-www-form-urlencoded"],
    [Buffer.from(`\ufeff${EVENT}\r\n`, "utf16le"), "application/json"],
    [Buffer.from(EVENT, "latin1"), "application/json; charset=windows-1252"],
  ]) {
    expect(await send(body, type)).toEqual(ACCEPTED);
    expect((await server.layer.receive("jobs")).event).toEqual(JSON.parse(EVENT));
  }
  expect(await send(Buffer.from(EVENT, "latin1"), "application/json")).toEqual({
    status: 400,
    error: "the body is not valid utf-8; send UTF-8, or name a known charset",
  });
});

test("a refused request publishes nothing", async () => {
  const server = await start();
  const client = await server.connect("/ws/dashboard/");
  await post(server, "/api/groups/dashboard", EVENT, {});
  await post(server, "/api/groups/dashboard", '{"type":"data.update","data":"allowed"}');
  expect(await client.json()).toEqual({ data: "allowed" });
});

describe.each(["/api/groups/a", "/api/channels/a"])("POST %s", (path) => {
  test("is 400 for a body that is no event, and for a bad name", async () => {
    const server = await start();
    for (const body of ["", "{", "[]", "null", "{}", '{"type":5}', '{"type":""}'])
      expect(await post(server, path, body), body).toEqual(refusal(400));
    expect(await post(server, path + "x".repeat(200))).toEqual(refusal(400));
  });

  test("is 401 without the right key", async () => {
    const server = await start();
    for (const authorization of ["", "Bearer", `Bearer ${apiKey}x`, apiKey, `Basic ${apiKey}`])
      expect(await post(server, path, EVENT, { authorization })).toEqual(refusal(401));
  });

  test("is closed when no key is set", async () => {
    const server = await served(gateway.build());
    for (const authorization of ["", "Bearer ", "Bearer undefined", `Bearer ${apiKey}`])
      expect(await post(server, path, EVENT, { authorization })).toEqual(refusal(401));
  });

  test("is 413 past the message limit, and past the body limit", async () => {
    const server = await start({ maxMessageBytes: 1000, maxBodyBytes: 50_000 });
    for (const size of [20_000, 60_000]) {
      const body = JSON.stringify({ type: "big", data: "x".repeat(size) });
      expect(await post(server, path, body)).toEqual(refusal(413));
    }
  });

  test("is 503 while Redis is down", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const server = await start({ layer: redis.url, layerTimeoutSeconds: 1 });
    expect(await post(server, path)).toEqual(ACCEPTED);
    await redis.kill();
    expect(await post(server, path)).toEqual(refusal(503));
  });
});
