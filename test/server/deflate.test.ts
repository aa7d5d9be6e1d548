import { randomBytes } from "node:crypto";
import { websocket } from "millrace";
import { expect, test } from "vitest";
import { served } from "../support/server.js";

const MIB = 1024 * 1024;
const offering = { perMessageDeflate: true };
const echo = websocket({ receive: (ws, data) => ws.send(data) });
const bytesRead = (client) => client.socket._socket.bytesRead;

test("deflate is off unless it is asked for", async () => {
  expect((await (await served(echo)).connect("/", offering)).socket.extensions).toBe("");
});

test("one relayed burst suits members with deflate, without it, and with a small window", async () => {
  const room = websocket({
    connect: (ws) => ws.join("room"),
    relay: { note: ({ text }) => ({ text }) },
  });
  const server = await served(room, { deflate: true });
  const deflating = await server.connect("/", offering);
  const plain = await server.connect();
  const narrow = await server.connect("/", { perMessageDeflate: { serverMaxWindowBits: 9 } });
  const texts = ["short", "é".repeat(50_000), randomBytes(1000).toString("hex").repeat(20), ""];
  await Promise.all(texts.map((text) => server.layer.groupSend("room", { type: "note", text })));
  for (const client of [deflating, plain, narrow])
    expect((await client.take(texts.length)).map(({ text }) => text)).toEqual(texts);
  expect(bytesRead(deflating)).toBeLessThan(5000);
  expect(bytesRead(plain)).toBeGreaterThan(140_000);
});

test("the size limit applies to a message once it is inflated", async () => {
  const client = await (await served(echo, { deflate: true })).connect("/", offering);
  expect(client.socket.extensions).toBe("permessage-deflate");
  client.send(Buffer.alloc(MIB, 7));
  expect((await client.next()).equals(Buffer.alloc(MIB, 7))).toBe(true);
  client.send(Buffer.alloc(MIB + 1));
  expect((await client.closed).code).toBe(1009);
});

test("a message that inflates far past the limit ends its own socket and no other", async () => {
  const server = await served(echo, { deflate: true });
  const [sender, other] = [
    await server.connect("/", offering),
    await server.connect("/", offering),
  ];
  sender.send(Buffer.alloc(20 * MIB));
  expect([1006, 1009]).toContain((await sender.closed).code);
  expect(sender.frames).toEqual([]);
  other.send("y".repeat(5000));
  expect(await other.next()).toBe("y".repeat(5000));
});
