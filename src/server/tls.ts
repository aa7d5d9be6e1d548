import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { messageOf, StartupFailed } from "../protocol/errors.js";
import type { TlsFiles } from "./engine.js";
import type { ServerValues } from "./settings.js";

const CERT = "MILLRACE_TLS_CERT";
const KEY = "MILLRACE_TLS_KEY";

/** Checks the files for both engines, since uWebSockets.js does not say what is wrong with them. */
export function checkedTls({ tlsCert, tlsKey }: ServerValues): TlsFiles | undefined {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined)
    throw new StartupFailed(`TLS needs both ${CERT} and ${KEY}`);
  const cert = attempt(`Cannot read ${CERT}`, () => readFileSync(tlsCert));
  const key = attempt(`Cannot read ${KEY}`, () => readFileSync(tlsKey));
  const leaf = attempt(`${CERT} holds no PEM certificate`, () => new X509Certificate(`${cert}`));
  const secret = attempt(`${KEY} holds no unencrypted PEM key`, () => createPrivateKey(key));
  if (!leaf.checkPrivateKey(secret))
    throw new StartupFailed(`${KEY} is not the key of the first certificate in ${CERT}`);
  attempt(`Cannot serve TLS with ${CERT}`, () => createSecureContext({ cert, key }));
  return { certFile: tlsCert, keyFile: tlsKey };
}

function attempt<T>(failure: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    throw new StartupFailed(`${failure}: ${messageOf(cause)}`, { cause });
  }
}
