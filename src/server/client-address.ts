import { BlockList, isIP, SocketAddress } from "node:net";
import type { RequestHeaders } from "../protocol/headers.js";

const familyOf = (address: string): "ipv4" | "ipv6" => (address.includes(":") ? "ipv6" : "ipv4");

export function isAddressRange(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (familyOf(address) === "ipv4" ? 32 : 128);
}

/** One spelling for each address, so that a limit by address cannot be dodged by another. */
export function canonicalAddress(address: string): string {
  if (isIP(address) !== 6) return address;
  const [unzoned = ""] = address.split("%");
  return new SocketAddress({ address: unzoned, family: "ipv6" }).address.replace(
    /^::ffff:(?=\d+\.)/,
    "",
  );
}

export interface Origin {
  readonly client: string;
  readonly secure: boolean;
}

/** Decides whose word to take on where a request came from. */
export class TrustedProxies {
  readonly #ranges: BlockList | undefined;

  constructor(ranges: readonly string[]) {
    if (ranges.length === 0) return;
    this.#ranges = new BlockList();
    for (const range of ranges) {
      const [address = "", bits] = range.split("/");
      if (bits === undefined) this.#ranges.addAddress(address, familyOf(address));
      else this.#ranges.addSubnet(address, Number(bits), familyOf(address));
    }
  }

  /** Each proxy appends its peer, so the client is the last entry that is not itself a proxy. */
  originOf(peer: string, secure: boolean, headers: RequestHeaders): Origin {
    if (!this.#trusts(peer)) return { client: peer, secure };
    const hops = headers.get("x-forwarded-for")?.split(",") ?? [];
    let client = peer;
    do {
      const hop = hops.pop()?.trim() ?? "";
      if (isIP(hop) === 0) break;
      client = canonicalAddress(hop);
    } while (hops.length > 0 && this.#trusts(client));
    const scheme = headers.get("x-forwarded-proto")?.split(",").pop()?.trim().toLowerCase();
    return { client, secure: scheme ? scheme === "https" || scheme === "wss" : secure };
  }

  #trusts(address: string): boolean {
    return this.#ranges?.check(address, familyOf(address)) ?? false;
  }
}
