import { once } from "node:events";
import { createServer } from "node:http";
import { SignJWT } from "jose";
import { websocket } from "millrace";
import { onTestFinished } from "vitest";

export const SECRET = "a-secret-that-only-these-tests-use";

export const inSeconds = (seconds) => Math.ceil(Date.now() / 1000) + seconds;

/** A token for ann that lasts a minute, unless the claims say otherwise. */
export function sign(claims = {}, { key = new TextEncoder().encode(SECRET), ...header } = {}) {
  return new SignJWT({ sub: "ann", exp: inSeconds(60), ...claims })
    .setProtectedHeader({ alg: "HS256", ...header })
    .sign(key);
}

/** Tells a socket who it is, at once and after each frame. */
export const whoami = websocket({
  connect: (ws) => ws.send({ id: ws.user?.id, name: ws.user?.name }),
  receive: (ws) => ws.send({ id: ws.user?.id }),
});

/** A real HTTP server in the place of an issuer or a team's backend, until the test ends. */
export async function startProvider(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  return { url: `http://127.0.0.1:${server.address().port}/`, stop };
}

export const codeOf = async (connecting) => (await (await connecting).closed).code;
