import { authenticate, fromJwt, requireUser, stack, websocket } from "millrace";
import { expect, test } from "vitest";
import { SECRET, sign } from "../support/identity.js";
import { served } from "../support/server.js";

test("a client that reads only close frames can tell a bad token, a full room and a drain apart", async () => {
  const guarded = stack(authenticate(fromJwt({ secret: SECRET })), requireUser());
  const room = websocket({ connect: (ws) => ws.join("room", { limit: 1 }) });
  const server = await served(guarded(room), { drainSeconds: 5 });
  const token = await sign();
  const member = await server.connect(`/?token=${token}`);
  const closures = [];
  for (const given of ["forged", token])
    closures.push(await (await server.connect(`/?token=${given}`)).closed);
  await server.close();
  expect([...closures, await member.closed]).toEqual([
    { code: 4001, reason: "not authenticated" },
    { code: 4000, reason: "at capacity" },
    { code: 1012, reason: "node is draining" },
  ]);
});
