import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/**
 * A self-signed certificate for 127.0.0.1, as options for `serve`. Its files last for one test,
 * or until `atEnd` calls back.
 */
export function certificate(atEnd = onTestFinished) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-tls-"));
  atEnd(() => rmSync(folder, { recursive: true }));
  const [tlsCert, tlsKey] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const request = "req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:P-256";
  const names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"];
  execFileSync("openssl", [...request.split(" "), ...names, "-out", tlsCert, "-keyout", tlsKey], {
    stdio: "pipe",
  });
  return { tlsCert, tlsKey };
}
