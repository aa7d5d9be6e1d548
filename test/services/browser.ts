import { execFileSync } from "node:child_process";
import { startWorker } from "millrace";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import jobs from "../../services/worker/src/app.js";
import { SECRET } from "../support/identity.js";
import { useRedis } from "../support/redis.js";
import { served } from "../support/server.js";

export const API_KEY = "a-key-for-these-tests";
export const PHONE = { viewport: { width: 320, height: 640 }, isMobile: true, hasTouch: true };

/** Gateways over one real Redis. */
export function useNodes() {
  const redis = useRedis();
  const start = async (settings = {}, options = {}) => {
    const app = gateway.build({ jwtSecret: SECRET, apiKey: API_KEY, anonymous: true, ...settings });
    return served(app, { layer: redis.url, leaseSeconds: 3, ...options });
  };
  return Object.assign(start, { layerUrl: () => redis.url });
}

export async function startThumbnails({ layer }) {
  const worker = await startWorker(jobs, { layer, channels: ["thumbnails-generate"] });
  onTestFinished(() => worker.close());
}

/** Opens tabs, each of which fails its test on a script error, a policy violation or a foreign request. */
export function useTabs() {
  let browser: Browser;
  beforeAll(async () => {
    const executablePath =
      process.env.CHROMIUM ??
      execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
    browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
  });
  afterAll(() => browser?.close());
  return async (server, path, options = {}) => {
    const page = await browser.newPage(options);
    const faults = [];
    page.setDefaultTimeout(15_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("request", (request) => {
      if (!request.url().startsWith(`${server.url}/`)) faults.push(request.url());
    });
    await page.exposeFunction("violated", (directive) => faults.push(directive));
    await page.addInitScript(
      "addEventListener('securitypolicyviolation', (event) => violated(event.violatedDirective))",
    );
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(server.url + path);
    return page;
  };
}

export const inState = (page, label) => page.getByRole("status").getByText(label).waitFor();

/** Pixels by which an element's content is wider than it. */
export const overflowOf = (page, selector) =>
  page.locator(selector).evaluate((node) => node.scrollWidth - node.clientWidth);
