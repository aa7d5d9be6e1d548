import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect as tcp } from "node:net";
import { join } from "node:path";
import { websocket } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { upTo, watch } from "../client/watch.js";
import { connect } from "../support/client.js";
import { scratchFolder, shippedFiles, startNginx } from "../support/nginx.js";
import { served } from "../support/server.js";

const room = (limit) =>
  websocket({ connect: (ws) => ws.join("room", { limit }), relay: { note: ({ n }) => ({ n }) } });

test("a 7 KiB cookie that arrives in pieces connects", async () => {
  const node = await served(room(1));
  const port = await startNginx(shippedFiles(), [node.port]);
  const head = `GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${"A".repeat(22)}==\r\nCookie: a=${"x".repeat(7 * 1024)}\r\n\r\n`;
  const socket = tcp(port, "127.0.0.1").setNoDelay();
  onTestFinished(() => void socket.destroy());
  for (let at = 0; at < head.length; at += 1400) {
    await fetch(`http://127.0.0.1:${port}/healthz`);
    socket.write(head.slice(at, at + 1400));
  }
  expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 101/);
});

// The whole would take 40,000 descriptors in one process, which many machines do not allow.
test("one worker with a tenth of its connections holds a tenth of the 20,000 sockets", async () => {
  const log = join(scratchFolder(), "error.log");
  const tenth = (text) =>
    text
      .replace(
        /(worker_connections|worker_rlimit_nofile) (\d+)/,
        (_, name, n) => `${name} ${n / 10}`,
      )
      .replace(/worker_processes \d+/, "worker_processes 1")
      .replace(/burst=\d+/, "burst=2000")
      .replace(/error_log stderr \w+/g, `error_log ${log} warn`);
  const node = await served(room(2000));
  const url = `http://127.0.0.1:${await startNginx(shippedFiles(), [node.port], tenth)}`;
  const clients = [];
  onTestFinished(() => {
    for (const { socket } of clients) socket.terminate();
  });
  while (clients.length < 2000)
    clients.push(...(await Promise.all(upTo(100).map(() => connect(url)))));
  await node.layer.groupSend("room", { type: "note", n: 1 });
  for (const client of clients) expect(await client.json()).toEqual({ n: 1 });
  expect(readFileSync(log, "utf8")).not.toContain("worker_connections");
});

test("after a reload cuts a full room, all its clients get back in and miss nothing", async () => {
  const pidFile = join(scratchFolder(), "nginx.pid");
  const hasty = (text) =>
    text
      .replace("pid nginx.pid", `pid ${pidFile}`)
      .replace(/worker_shutdown_timeout \d+s/, "worker_shutdown_timeout 1s");
  const node = await served(
    websocket({
      connect: (ws) => ws.join("room", { limit: 50, history: true }),
      relay: { note: ({ n }) => ({ n }) },
    }),
  );
  const url = `ws://127.0.0.1:${await startNginx(shippedFiles(), [node.port], hasty)}`;
  const clients = upTo(50).map(() => watch(url, { retryMs: 100 }));
  for (const { reaches } of clients) await reaches("open");
  let sent = 0;
  const sending = setInterval(() => node.layer.groupSend("room", { type: "note", n: sent++ }), 20);
  onTestFinished(() => clearInterval(sending));
  process.kill(Number(readFileSync(pidFile, "utf8")), "SIGHUP");
  await expect
    .poll(() => clients.every(({ client, closures }) => closures[0] && client.state === "open"))
    .toBe(true);
  clearInterval(sending);
  for (const { seen, closures } of clients) {
    await expect.poll(() => seen.message).toEqual(upTo(sent).map((n) => ({ n })));
    expect(closures.map(({ code }) => code)).not.toContain(4000);
  }
});
