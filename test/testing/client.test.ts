import { lifespan, mount, protocols, websocket } from "millrace";
import { TestClient } from "millrace/testing";
import { expect, test } from "vitest";

/** Sets the cookies and makes the redirect that the query asks for, and reports what it was sent. */
const mirror = mount(async (request, { user, session }) => {
  const { searchParams: query, pathname } = new URL(request.url);
  if (pathname === "/boom") throw new Error("boom");
  if (pathname === "/logout") await session.logout();
  const headers = query.getAll("set").map((line) => ["set-cookie", line]);
  if (query.has("to")) headers.push(["location", query.get("to")]);
  const seen = {
    method: request.method,
    type: request.headers.get("content-type"),
    cookie: request.headers.get("cookie"),
    body: await request.text(),
    user: user?.id,
  };
  return Response.json(seen, { status: Number(query.get("status") ?? 200), headers });
});
const seen = async (response) => (await response).json();
const setting = (path, ...lines) => `${path}?${new URLSearchParams(lines.map((l) => ["set", l]))}`;

test("every method reaches the app, and HEAD has no body", async () => {
  await using client = new TestClient(mirror);
  for (const method of ["get", "post", "put", "patch", "delete", "options"])
    expect((await seen(client[method]("/"))).method).toBe(method.toUpperCase());
  expect((await seen(client.request("PURGE", "/"))).method).toBe("PURGE");
  const head = await client.head("/");
  expect([head.status, await head.text()]).toEqual([200, ""]);
});

test("JSON, form and multipart bodies arrive as a browser sends them", async () => {
  await using client = new TestClient(mirror);
  expect(await seen(client.post("/", { json: null }))).toMatchObject({
    type: "application/json",
    body: "null",
  });
  expect((await seen(client.post("/", { form: { a: ["1", "&"] } }))).body).toBe("a=1&a=%26");
  const multipart = { title: "é", file: new File(["hi"], "a.txt") };
  const { type, body } = await seen(client.post("/", { multipart }));
  const data = await new Response(body, { headers: { "content-type": type } }).formData();
  expect([data.get("title"), data.get("file").name, await data.get("file").text()]).toEqual([
    "é",
    "a.txt",
    "hi",
  ]);
  await expect(client.post("/", { json: 1, body: "x" })).rejects.toThrow("Give one of");
});

test("cookies follow their path, expiry and Secure, and can be deleted", async () => {
  await using client = new TestClient(mirror, { baseUrl: "http://shop.test" });
  await client.get(
    setting(
      "/in/here",
      "a=%20; Path=/",
      "b=2",
      "c=3; Path=/; Secure",
      "d=4; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT",
    ),
  );
  expect((await seen(client.get("/in/there"))).cookie).toBe("b=2; a=%20");
  expect((await seen(client.get("/inside"))).cookie).toBe("a=%20");
  expect((await seen(client.get("https://shop.test/"))).cookie).toBe("a=%20; c=3");
  await client.get(setting("/", "a=; Max-Age=0"));
  expect([client.cookies.get("a"), client.cookies.get("b")]).toEqual([undefined, "2"]);
});

test("redirects are followed with their chain and cookies, and only 307 and 308 repeat a POST", async () => {
  await using client = new TestClient(mirror);
  const second = "/b?status=302&to=/c&set=x=1";
  const response = await client.post(`/a?status=307&to=${encodeURIComponent(second)}`, { json: 1 });
  expect(response.redirects).toEqual([
    { status: 307, url: `http://localhost${second}` },
    { status: 302, url: "http://localhost/c" },
  ]);
  expect([response.url, response.redirected]).toEqual(["http://localhost/c", true]);
  expect(await response.json()).toEqual({ method: "GET", type: null, cookie: "x=1", body: "" });
  expect(await seen(client.post("/?status=308&to=/c", { json: 1 }))).toMatchObject({
    method: "POST",
    body: "1",
  });
});

test("a redirect is returned if it leaves the site or is not to be followed, and a loop is an error", async () => {
  await using client = new TestClient(mirror);
  expect((await client.get("/?status=302&to=http://other.test/")).status).toBe(302);
  expect((await client.get("/?status=301&to=/c", { follow: false })).status).toBe(301);
  await expect(client.get("/?status=302&to=")).rejects.toThrow("redirected over 20 times");
});

test("the app's error is thrown, unless the test asks for the 500", async () => {
  await using client = new TestClient(mirror, { logLevel: "silent" });
  await expect(client.get("/boom")).rejects.toThrow("boom");
  expect((await client.get("/boom", { rethrow: false })).status).toBe(500);
});

test("a forced login holds for requests and sockets until either side logs out", async () => {
  const greet = websocket({
    connect: (ws) => ws.send([ws.user.id, ws.scope.headers.get("cookie")]),
  });
  await using client = new TestClient(protocols({ http: mirror, websocket: greet }));
  client.forceLogin({ id: "ann" });
  client.cookies.set("a", "1");
  expect((await seen(client.get("/"))).user).toBe("ann");
  expect(await (await client.websocket("/")).receiveJson()).toEqual(["ann", "a=1"]);
  await client.post("/logout");
  expect((await seen(client.get("/"))).user).toBeUndefined();
  client.forceLogin({ id: "bob" });
  await client.logout();
  expect(await seen(client.get("/"))).toEqual({
    method: "GET",
    type: null,
    cookie: null,
    body: "",
  });
});

test("closing waits for the work after a response, and throws its error", async () => {
  const app = mount((_, scope) => {
    scope.waitUntil("mail", () => Promise.reject(new Error("boom")));
    return new Response("sent");
  });
  const client = new TestClient(app, { logLevel: "silent" });
  await expect(client.get("/").then(() => client.close())).rejects.toThrow("boom");
});

test("its sockets share its lifespan and its state", async () => {
  const steps = [];
  const client = new TestClient(
    protocols({
      lifespan: lifespan({ startup: () => steps.push("up"), shutdown: () => steps.push("down") }),
      http: mount((_, { state }) => Response.json(Object.assign(state, { posted: true }))),
      websocket: websocket({ connect: (ws) => ws.send(ws.scope.state) }),
    }),
  );
  await client.post("/");
  const socket = await client.websocket("/");
  expect(await socket.receiveJson()).toEqual({ posted: true });
  await socket.close();
  expect(steps).toEqual(["up"]);
  await client.close();
  expect(steps).toEqual(["up", "down"]);
});
