import { Hono } from "hono";
import { cors } from "hono/cors";
import { mount, protocols, serve } from "millrace";
import { expect, test } from "vitest";
import { whoami } from "../support/identity.js";
import { served } from "../support/server.js";

const FRIEND = "https://app.example.com";
const site = new Hono().use(cors({ origin: FRIEND })).all("/", (c) => c.text("done"));
const app = protocols({ websocket: whoami, http: mount(site.fetch) });

const statusOf = (connecting) =>
  connecting.then(
    () => 101,
    ({ status }) => status,
  );

test.each([
  [[], undefined, 101],
  [[], "http://site.test:8080", 101],
  [[], "https://site.test:8080", 101],
  [[], "http://site.test", 403],
  [[], "http://site.test:8081", 403],
  [[], FRIEND, 403],
  [[], "null", 403],
  [[FRIEND], FRIEND, 101],
  [[FRIEND], "http://site.test:8080", 101],
  [[FRIEND], "http://app.example.com", 403],
  [[FRIEND], `${FRIEND}:444`, 403],
  [[`${FRIEND}:443/`], FRIEND, 101],
  [["example.com"], "http://example.com:3000", 101],
  [["example.com"], FRIEND, 403],
  [[".example.com"], FRIEND, 101],
  [[".example.com"], "https://example.com", 101],
  [[".example.com"], "https://badexample.com", 403],
  [[".example.com"], "https://example.com.other.test", 403],
  [["capacitor://localhost"], "capacitor://localhost", 101],
  [["capacitor://localhost"], "other://localhost", 403],
  [["*"], "null", 101],
])("with origins %j, a socket from %s gets %i", async (origins, origin, status) => {
  const server = await served(app, { origins });
  const headers = { host: "site.test:8080" };
  expect(await statusOf(server.connect("/", { origin, headers }))).toBe(status);
});

test("over TLS, the same host's plain page is another origin", async () => {
  const server = await served(app, { trustedProxies: ["127.0.0.1"] });
  const headers = { host: "site.test", "x-forwarded-proto": "https" };
  expect(await statusOf(server.connect("/", { origin: "https://site.test", headers }))).toBe(101);
  expect(await statusOf(server.connect("/", { origin: "http://site.test", headers }))).toBe(403);
});

const JSON_BODY = { "content-type": "application/json" };

test.each([
  ["GET", { cookie: "a=1" }, 200],
  ["OPTIONS", { "access-control-request-method": "PUT" }, 204],
  ["POST", JSON_BODY, 200],
  ["POST", { authorization: "Bearer x" }, 200],
  ["DELETE", {}, 200],
  ["POST", {}, 403],
  ["POST", { "content-type": "text/plain; application/json" }, 403],
  ["POST", { "content-type": "application/x-www-form-urlencoded" }, 403],
  ["POST", { ...JSON_BODY, cookie: "a=1" }, 403],
  ["DELETE", { cookie: "a=1" }, 403],
])("an unlisted origin's %s with %j gets %i", async (method, headers, status) => {
  const request = { method, headers: { origin: FRIEND, ...headers } };
  const response = await (await served(app)).fetch("/", request);
  expect(response.status).toBe(status);
  expect(response.headers.get("access-control-allow-origin")).toBe(status === 403 ? null : FRIEND);
  expect((await (await served(app, { origins: [FRIEND] })).fetch("/", request)).ok).toBe(true);
});

test.each(["*.example.com", "https://example.com/path", "example.com:80", ""])(
  "the pattern %j stops start-up",
  (pattern) => expect(serve(app, { port: 0, origins: [pattern] })).rejects.toThrow("origins must"),
);
