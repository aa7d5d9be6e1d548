import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:https";
import { websocket } from "millrace";
import { expect, test } from "vitest";
import { certificate } from "../support/certificate.js";
import { served } from "../support/server.js";

async function overTls(app, options = {}) {
  const files = certificate();
  return { server: await served(app, { ...files, ...options }), ca: readFileSync(files.tlsCert) };
}

test("a socket over TLS has the scheme wss, and a reader that stalls catches up", async () => {
  const pad = "x".repeat(50_000);
  const { server, ca } = await overTls(
    websocket({
      async connect(ws) {
        for (let n = 0; n < 400; n++) await ws.send({ n, scheme: ws.scope.scheme, pad });
        await ws.close(4100);
      },
    }),
  );
  expect(server.url).toMatch(/^https:/);
  const client = await server.connect("/", { ca });
  expect((await client.closed).code).toBe(4100);
  const seen = (await client.take(400)).map(({ n, scheme }) => `${scheme} ${n}`);
  expect(seen).toEqual(Array.from({ length: 400 }, (_, n) => `wss ${n}`));
});

test("a response over TLS has the scheme https, and a long stream arrives whole", async () => {
  const body = randomBytes(100_000);
  const { server, ca } = await overTls(async (scope, _, send) => {
    if (scope.type !== "http") return;
    await send({ type: "http.response.start", status: 200, headers: [["x-scheme", scope.scheme]] });
    for (let n = 199; n >= 0; n--)
      await send({ type: "http.response.body", body, moreBody: n > 0 });
  });
  const [response] = await once(get(server.url, { ca }), "response");
  expect(response.headers["x-scheme"]).toBe("https");
  expect(Buffer.concat(await response.toArray()).equals(Buffer.concat(Array(200).fill(body)))).toBe(
    true,
  );
});

test("a client that speaks plain HTTP, or distrusts the certificate, harms no other", async () => {
  const { server, ca } = await overTls(websocket({ receive: (ws, data) => ws.send(data) }));
  const client = await server.connect("/", { ca });
  await expect(fetch(`http://127.0.0.1:${server.port}/healthz`)).rejects.toThrow();
  await expect(server.connect()).rejects.toThrow("self-signed");
  client.send("hi");
  expect(await client.next()).toBe("hi");
});

test("a bad certificate or key stops start-up, and is named", async () => {
  const { tlsCert, tlsKey } = certificate();
  for (const [files, message] of [
    [{ tlsCert }, "TLS needs both"],
    [{ tlsKey }, "TLS needs both"],
    [{ tlsCert: `${tlsCert}.gone`, tlsKey }, "Cannot read MILLRACE_TLS_CERT: ENOENT"],
    [{ tlsCert, tlsKey: `${tlsKey}.gone` }, "Cannot read MILLRACE_TLS_KEY: ENOENT"],
    [{ tlsCert: tlsKey, tlsKey }, "MILLRACE_TLS_CERT holds no PEM certificate"],
    [{ tlsCert, tlsKey: tlsCert }, "MILLRACE_TLS_KEY holds no unencrypted PEM key"],
    [{ tlsCert, tlsKey: certificate().tlsKey }, "MILLRACE_TLS_KEY is not the key"],
  ])
    await expect(served(websocket({}), files)).rejects.toThrow(message);
});
