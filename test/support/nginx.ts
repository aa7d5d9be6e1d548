import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { certificate } from "./certificate.js";
import { freePort } from "./ports.js";
import { launch, ROOT } from "./process.js";

const env = { PATH: `${process.env.PATH}:/usr/sbin` };

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "millrace-deploy-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function certificateFiles() {
  const { tlsCert, tlsKey } = certificate();
  return {
    "/etc/nginx/certificate/tls.crt": readFileSync(tlsCert, "utf8"),
    "/etc/nginx/certificate/tls.key": readFileSync(tlsKey, "utf8"),
  };
}

/** What an nginx container has mounted, by path. */
export function shippedFiles({ tls = false } = {}) {
  const read = (path) => readFileSync(join(ROOT, "infra/nginx", path), "utf8");
  const files = tls ? certificateFiles() : {};
  for (const folder of ["parts", "container"])
    for (const name of readdirSync(join(ROOT, "infra/nginx", folder)))
      files[`/etc/nginx/${folder}/${name}`] = read(`${folder}/${name}`);
  files["/etc/nginx/container/gateways.conf"] = read("container/gateways-compose.conf");
  if (tls) files["/etc/nginx/container/listen.conf"] = read("tls/listen.conf");
  return files;
}

/** Writes a container's files to a folder, with loopback addresses, and without `resolve`. */
async function install(files, nodePorts, edit = (text) => text) {
  const root = scratchFolder();
  const ports = { 8080: await freePort(), 8081: await freePort() };
  for (const [path, text] of Object.entries(files)) {
    const local = text
      .replace(/^resolver \S+/m, "resolver 127.0.0.1")
      .replace(/server \S+ resolve(?: service=\S+)? (.*)/g, (_, rest) =>
        nodePorts.map((port) => `server 127.0.0.1:${port} ${rest}`).join("\n"),
      )
      .replace(/listen (808[01])/, (_, port) => `listen 127.0.0.1:${ports[port]}`)
      .replace("/dev/stdout", "access.log");
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), edit(local));
  }
  const args = ["-p", root, "-e", "stderr", "-c", join(root, "etc/nginx/container/nginx.conf")];
  return { args, ports };
}

/** Throws what `nginx -t` objects to. */
export async function checkNginx(files) {
  const { args } = await install(files, [await freePort()]);
  const { status, stderr } = spawnSync("nginx", ["-t", ...args], { env, encoding: "utf8" });
  if (status !== 0) throw new Error(stderr);
}

/** Runs the containers' nginx before these nodes until the test ends. Resolves to its port. */
export async function startNginx(files, nodePorts, edit = undefined) {
  const { args, ports } = await install(files, nodePorts, edit);
  const nginx = launch("nginx", args, { env });
  onTestFinished(async () => {
    nginx.signal("SIGTERM");
    await nginx.exited;
  });
  const health = () =>
    fetch(`http://127.0.0.1:${ports[8081]}/`).then(
      ({ status }) => status,
      () => nginx.output,
    );
  await expect.poll(health).toBe(200);
  return ports[8080];
}
