// What a sample of stored data holds, for the program that writes one and the tests that read it.
import { readFileSync } from "node:fs";
import { mount, protocols, sessions, websocket } from "millrace";

/** Each has a prefix of its own in every sample. */
export const VARIANTS = [
  { prefix: "plain" },
  { prefix: "encrypted", encryptionKeys: ["the key of the sample, and no secret"] },
];

export const USER = { id: "ann", name: "Änn", claims: { ops: true } };

/** An event with every kind of value that the layer carries. */
export const eventOf = (type) => ({
  type,
  text: "café ☕",
  numbers: [1, -2.5, 2n ** 60n],
  nested: { yes: true, nothing: null },
  bytes: Buffer.of(0, 255),
});

const CENTURY_SECONDS = 100 * 365 * 86_400;

/** POST logs in, and GET shows the session. A socket gets the history after a position. */
export const app = protocols({
  http: sessions({ seconds: CENTURY_SECONDS })(
    mount(async ({ method }, { session }) => {
      if (method === "POST") {
        await session.login(USER);
        await session.set("cart", [1, "two"]);
      }
      return Response.json({ user: session.user, data: session.data });
    }),
  ),
  websocket: websocket({
    connect: (ws) => ws.join("room", { history: true, after: ws.query.get("after") ?? undefined }),
    relay: { "*": (event, { position }) => ({ event, position }) },
  }),
});

/** A sample is loaded as if it were this old, by which time its short delays have passed. */
const AGE_MS = 60_000;

/**
 * A sample gives each time as `{written+ms}`, so that it is the same age whenever it is loaded. Its
 * comments hold what a client would have kept: `<prefix> <name> = <value>`.
 */
export function readSample(file) {
  const written = Date.now() - AGE_MS;
  const text = readFileSync(file, "utf8");
  return {
    script: text.replace(/\{written([+-]\d+)\}/g, (_, ms) => String(written + Number(ms))),
    kept: (prefix, name) => new RegExp(`^\\S+ ${prefix} ${name} = (.+)$`, "m").exec(text)[1],
  };
}
