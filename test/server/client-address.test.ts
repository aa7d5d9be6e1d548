import { websocket } from "millrace";
import { expect, test } from "vitest";
import { served } from "../support/server.js";

const whoami = websocket({ connect: (ws) => ws.send(`${ws.scope.scheme} ${ws.scope.client}`) });

test.each([
  ["no proxy is trusted", [], "203.0.113.9", "ws 127.0.0.1"],
  ["the peer is not the trusted proxy", ["192.0.2.1"], "203.0.113.9", "ws 127.0.0.1"],
  ["the peer is trusted", ["127.0.0.1"], "203.0.113.9", "wss 203.0.113.9"],
  [
    "the client put an address in front",
    ["127.0.0.0/8"],
    "198.51.100.1, 203.0.113.9",
    "wss 203.0.113.9",
  ],
  [
    "there are two proxies",
    ["127.0.0.1", "192.0.2.0/24"],
    "203.0.113.9, 192.0.2.7",
    "wss 203.0.113.9",
  ],
  ["the header is not an address", ["127.0.0.1"], "<script>", "wss 127.0.0.1"],
  ["IPv6 is spelled at length", ["127.0.0.1"], "2001:DB8:0:0:0:0:0:1", "wss 2001:db8::1"],
  [
    "IPv6 has a zone",
    ["127.0.0.1"],
    `${"0000:".repeat(5)}ffff:203.100.113.109%a`,
    "wss 203.100.113.109",
  ],
  ["IPv4 is spelled as IPv6", ["127.0.0.1"], "::ffff:203.0.113.9", "wss 203.0.113.9"],
])("the client's address when %s", async (_, trustedProxies, forwarded, expected) => {
  const server = await served(whoami, { trustedProxies });
  const client = await server.connect("/", {
    headers: { "x-forwarded-for": forwarded, "x-forwarded-proto": "https" },
  });
  expect(await client.next()).toBe(expected);
});
