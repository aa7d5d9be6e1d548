import { authenticate, fromSession, mount, protocols, sessions, stack, websocket } from "millrace";
import { TestClient, WebSocketCommunicator } from "millrace/testing";
import { expect, test } from "vitest";

const site = mount(async (request, { session, user }) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/logout") await session.logout();
  if (pathname !== "/login") return Response.json(user?.id ?? null);
  const form = await request.formData();
  if (form.get("password") !== "right") return new Response(null, { status: 401 });
  await session.login({ id: form.get("name") });
  return new Response(null, { status: 303, headers: { location: "/me" } });
});
const greet = websocket({
  async connect(ws) {
    await ws.send([ws.user?.id, ws.session.get("cart")]);
  },
  receive: (ws, cart) => ws.session.set("cart", cart),
});
const app = stack(
  sessions(),
  authenticate(fromSession()),
)(protocols({ http: site, websocket: greet }));
const me = async (client) => (await client.get("/me")).json();

test("user and session are plain options, which the middleware keeps", async () => {
  const ws = new WebSocketCommunicator(app, "/", { user: { id: "ann" }, session: { cart: "a" } });
  await ws.connect();
  expect(await ws.receiveJson()).toEqual(["ann", "a"]);
  ws.send("b");
  await ws.close();
  expect(ws.session.data).toEqual({ cart: "b" });
});

test("a login through the app carries to sockets, which its logout closes", async () => {
  await using client = new TestClient(app);
  expect(await client.login("/login", { form: { name: "ann", password: "wrong" } })).toBe(false);
  expect(await me(client)).toBe(null);
  expect(await client.login("/login", { form: { name: "ann", password: "right" } })).toBe(true);
  expect(await me(client)).toBe("ann");
  const ws = await client.websocket("/");
  expect(await ws.receiveJson()).toEqual(["ann", null]);
  await client.logout("/logout");
  expect((await ws.closed()).code).toBe(4001);
  expect(await me(client)).toBe(null);
});

test("a forced login passes the middleware with no credentials", async () => {
  await using client = new TestClient(app);
  client.forceLogin({ id: "bob" });
  expect(await me(client)).toBe("bob");
});

test("origins are checked as a server checks them", async () => {
  const headers = { origin: "https://other.test" };
  await using refused = new WebSocketCommunicator(app, "/", { headers, logLevel: "silent" });
  expect(await refused.connect()).toMatchObject({ accepted: false, status: 403 });
  await using allowed = new WebSocketCommunicator(app, "/", { headers, origins: [headers.origin] });
  expect(await allowed.receiveJson()).toEqual([null, null]);
});
