import type { RedisOptions } from "ioredis";
import { InvalidSetting } from "../../protocol/errors.js";

export interface Address {
  /** Names the server in errors and logs, without its password. */
  readonly label: string;
  readonly options: Pick<RedisOptions, "host" | "port" | "db" | "username" | "password" | "tls">;
}

const FORM = "A Redis layer's URL is redis://[[user]:password@]host[:port][/database]";

export function parseAddress(text: string): Address {
  // The cause is left out on purpose: it would quote the URL, password and all.
  try {
    const url = new URL(text);
    const database = url.pathname.replace(/^\/|\/$/g, "");
    if (url.hostname !== "" && /^\d*$/.test(database) && !url.search && !url.hash) {
      const host = url.hostname.replace(/^\[|\]$/g, "");
      const port = Number(url.port || 6379);
      return {
        label: `${url.hostname}:${port}`,
        options: {
          host,
          port,
          db: Number(database),
          username: decodeURIComponent(url.username) || undefined,
          password: decodeURIComponent(url.password) || undefined,
          tls: url.protocol === "rediss:" ? {} : undefined,
        },
      };
    }
  } catch {}
  throw new InvalidSetting(`${FORM}, with special characters in the password percent-encoded`);
}
