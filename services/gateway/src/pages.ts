import { readFileSync } from "node:fs";
import { Hono } from "hono";

const HTML = "text/html; charset=utf-8";

const FILES = [
  ["/", "chat.html", HTML],
  ["/chat/:room", "chat.html", HTML],
  ["/static/chat.js", "chat.js", "text/javascript; charset=utf-8"],
] as const;

export function pages(): Hono {
  const app = new Hono();
  for (const [path, file, type] of FILES) {
    const body = readFileSync(new URL(`../public/${file}`, import.meta.url), "utf8");
    const headers = {
      "content-type": type,
      // A page's address may hold a token.
      "referrer-policy": "no-referrer",
      "content-security-policy": "default-src 'self'; img-src data:",
    };
    app.get(path, (c) => c.body(body, 200, headers));
  }
  return app;
}
