import { inspect } from "node:util";
import { exportJWK, generateKeyPair } from "jose";
import { expect, test } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import { codeOf, inSeconds, SECRET, sign, startProvider } from "../support/identity.js";
import { served } from "../support/server.js";

const start = (options = {}) => served(gateway.build({ jwtSecret: SECRET, ...options }));
const as = async (server, claims, path = "/ws/chat/a/") =>
  server.connect(`${path}?token=${await sign(claims)}`);

async function nameOf(connecting) {
  const client = await connecting;
  client.send({ message: "hi", user: "Admin" });
  return (await client.json()).user;
}

test("a name in chat is the token's name, or else its subject", async () => {
  const server = await start();
  expect(await nameOf(as(server, { name: "Ann" }))).toBe("Ann");
  expect(await nameOf(as(server, { sub: "bob" }))).toBe("bob");
});

test("a JWKS and an auth backend can name users beside the secret", async () => {
  const { publicKey, privateKey: key } = await generateKeyPair("RS256");
  const answers = {
    "/keys": { keys: [await exportJWK(publicKey)] },
    "/me": { id: 1, name: "Cat" },
  };
  const { url } = await startProvider((request, response) =>
    response.end(JSON.stringify(answers[request.url])),
  );
  const server = await start({ jwksUrl: `${url}keys`, authUrl: `${url}me` });
  const token = await sign({ name: "Bob" }, { alg: "RS256", key });
  expect(await nameOf(as(server, { name: "Ann" }))).toBe("Ann");
  expect(await nameOf(server.connect(`/ws/chat/b?token=${token}`))).toBe("Bob");
  expect(await nameOf(server.connect("/ws/chat/c", { headers: { cookie: "id=1" } }))).toBe("Cat");
});

test.each([
  { jwtSecret: SECRET },
  { jwksUrl: "http://127.0.0.1/" },
  { authUrl: "http://127.0.0.1/" },
])("with %j, anonymous clients are kept out unless they are let in", async (options) => {
  const closed = await served(gateway.build(options));
  for (const path of ["/ws/chat/a", "/ws/dashboard", "/ws/groups"])
    expect(await codeOf(closed.connect(path))).toBe(4001);
  const open = await served(gateway.build({ ...options, anonymous: true }));
  expect(await nameOf(open.connect("/ws/chat/a"))).toBe("Anonymous");
  expect(await codeOf(open.connect("/ws/groups"))).toBe(4001);
});

test("a user over the limit gets 4000, and others do not", async () => {
  const server = await start({ userLimit: 1 });
  await as(server, {});
  expect(await codeOf(as(server, {}))).toBe(4000);
  expect(await nameOf(as(server, { sub: "bob" }))).toBe("bob");
});

test("/ws/groups relays any event of the token's groups, and no other group's", async () => {
  const server = await start();
  const client = await as(server, { groups: ["orders", "café"] }, "/ws/groups");
  await server.layer.groupSend("other", { type: "secret" });
  await server.layer.groupSend("orders", { type: "order.paid", id: 1 });
  await server.layer.groupSend("café", { type: "file", bytes: Buffer.from("hi") });
  expect(await client.take(2)).toEqual([
    { group: "orders", event: { type: "order.paid", id: 1 } },
    { group: "café", event: { type: "file", bytes: "aGk=" } },
  ]);
});

test.each([
  [undefined, 4003],
  ["orders", 4003],
  [[1], 4003],
  [["fine", "bad\n"], 1008],
])("the groups claim %j is closed with %i, and holds nothing", async (groups, code) => {
  const server = await start();
  expect(await codeOf(as(server, { groups }, "/ws/groups"))).toBe(code);
  await expect.poll(server.held).toMatchObject({ groups: 0, slots: 0 });
});

test("no token, claim or key reaches the log, at any level", async () => {
  const apiKey = "a-key-for-these-tests";
  const server = await start({ apiKey });
  const name = "a-private-claim";
  const tokens = [
    await sign({ name }),
    await sign({ name, exp: inSeconds(-5) }),
    `${await sign()}x`,
    `${apiKey}x`,
  ];
  for (const token of tokens) {
    const headers = { authorization: `Bearer ${token}`, cookie: `token=${token}` };
    for (const path of ["/ws/groups", "/ws/nowhere", "/ws/chat/%zz"]) {
      await codeOf(server.connect(`${path}?token=${token}`)).catch(() => {});
      await codeOf(server.connect(path, { headers })).catch(() => {});
    }
    await server.fetch(`/api/groups/a?token=${token}`, { method: "POST", headers });
  }
  const log = inspect(server.log, { depth: null, maxArrayLength: null, maxStringLength: null });
  expect(log).toContain("ERR_JWT_EXPIRED");
  for (const secret of [SECRET, apiKey, name, ...tokens.flatMap((token) => token.split("."))])
    expect(log).not.toContain(secret);
});
