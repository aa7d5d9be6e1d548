import { originsSetting } from "../middleware/origin.js";
import { setting } from "../settings/kinds.js";
import type { Values } from "../settings/setting.js";
import { isAddressRange } from "./client-address.js";
import { udpSettings } from "./udp/settings.js";

const MIB = 1024 * 1024;

/** The most that a request's line and headers may take together. */
export const MAX_HEAD_BYTES = 16 * 1024;

export const serverSettings = {
  host: setting.text("The address to listen on", "127.0.0.1", {
    variable: "HOST",
    expects: "an address or a host name",
    accepts: (text) => text !== "",
  }),
  port: setting.integer("The port to listen on; 0 picks a free one", 8000, {
    variable: "PORT",
    max: 65_535,
  }),
  engine: setting.choice("The socket library; auto is uws where it loads", ["auto", "uws", "node"]),
  tlsCert: setting.optional(
    setting.text("A PEM file with the certificate chain, to serve TLS", ""),
  ),
  tlsKey: setting.optional(setting.text("A PEM file with that certificate's private key", "")),
  deflate: setting.boolean("Compress messages for clients that offer permessage-deflate", false),
  rootPath: setting.text("A path prefix that a proxy leaves on, and that routes do not name", "", {
    expects: 'empty, or a path such as "/app" with no slash at its end',
    accepts: (text) => /^(\/[^/?#]+)*$/.test(text),
  }),
  origins: originsSetting,
  trustedProxies: setting.list("Addresses and ranges whose forwarded headers count", {
    expects: "addresses or ranges such as 10.0.0.0/8",
    accepts: isAddressRange,
  }),
  handshakeSeconds: setting.seconds("How long an app has to accept or deny a socket", 10, {
    min: 0.01,
  }),
  // uWebSockets.js ends the process on a value outside this range.
  idleSeconds: setting.integer(
    "How long a socket may be silent, though pinged, before it is cut",
    48,
    {
      min: 8,
      max: 960,
    },
  ),
  requestSeconds: setting.seconds("How long an app has to start an HTTP response", 60, {
    min: 0.01,
  }),
  maxBodyBytes: setting.integer("The largest HTTP request body", 4 * MIB),
  outboxBytes: setting.integer("Unsent data at which a client counts as too slow", 8 * MIB, {
    min: 1,
  }),
  stallSeconds: setting.seconds("How long a send waits for a client that reads nothing", 30, {
    min: 0.01,
  }),
  drainDelaySeconds: setting.seconds(
    "How long a stopping node keeps accepting, for its balancer to notice",
    0,
  ),
  ...udpSettings,
};

export type ServerValues = Values<typeof serverSettings>;
