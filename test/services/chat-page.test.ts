import { randomBytes } from "node:crypto";
import sharp from "sharp";
import { expect, test } from "vitest";
import { sign } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import { inState, overflowOf, PHONE, startThumbnails, useNodes, useTabs } from "./browser.js";

const node = useNodes();
const open = useTabs();

async function enter(server, path = "/chat/a/", options = {}) {
  const page = await open(server, path, options);
  await inState(page, "Live");
  return page;
}

const draft = (page) => page.getByRole("textbox", { name: "Message" });
const posts = (page) => page.locator(".post p").allTextContents();

async function say(page, text) {
  await draft(page).fill(text);
  await page.getByRole("button", { name: "Send" }).click();
}

async function pick(page, name, buffer) {
  const choosing = page.waitForEvent("filechooser");
  await page.getByRole("button", { name: "Post an image" }).click();
  await (await choosing).setFiles({ name, buffer, mimeType: "image/jpeg" });
}

test("tabs on different nodes talk, and markup in a message, name or room stays text", async () => {
  const markup = '<img src=x onerror="alert(1)"><b>bold</b>';
  const path = `/chat/${encodeURIComponent("<i>é</i>")}/`;
  const one = await enter(await node(), `${path}?token=${await sign({ name: "<b>tab-one</b>" })}`);
  const two = await enter(await node(), path);
  await say(one, markup);
  await expect.poll(() => posts(two)).toEqual([markup]);
  await say(two, "seen");
  await expect.poll(() => posts(one)).toEqual([markup, "seen"]);
  expect(await one.locator(".post bdi").allTextContents()).toEqual(["<b>tab-one</b>", "Anonymous"]);
  expect(await two.locator("h1").textContent()).toBe("<i>é</i>");
  expect(await two.locator(".columns :is(b, i, img)").count()).toBe(0);
});

test("a photo over the frame limit reaches the room, and a file that is no image is refused", async () => {
  const servers = [await node(), await node()];
  await startThumbnails(servers[1]);
  const [one, two] = await Promise.all(servers.map((server) => enter(server)));
  const raw = { width: 2000, height: 1000, channels: 3 } as const;
  const photo = await sharp(randomBytes(6e6), { raw }).jpeg({ quality: 95 }).toBuffer();
  expect(photo.length).toBeGreaterThan(2 ** 20);
  await pick(one, "notes.jpg", Buffer.from("plain words"));
  await one.getByText("notes.jpg is not an image").waitFor();
  await pick(one, "photo.jpg", photo);
  for (const page of [one, two]) {
    const shown = page.getByAltText("Posted by Anonymous");
    await expect
      .poll(() => shown.evaluate((image) => [image.naturalWidth, image.naturalHeight]))
      .toEqual([256, 128]);
  }
  expect(await one.getByText("Reconnected").count()).toBe(0);
});

test("a tab comes back after a drain, and keeps the draft that it could not send", async () => {
  const drained = await node({}, { port: await freePort() });
  const one = await enter(drained);
  const two = await enter(await node());
  await drained.close();
  await inState(one, "Reconnecting");
  await say(one, "still here");
  await one.getByText("Not sent").waitFor();
  await node({}, { port: drained.port });
  await one.getByText("Reconnected").waitFor();
  await draft(one).press("Enter");
  await expect.poll(() => posts(two)).toEqual(["still here"]);
});

test("a refused tab says why: it stops without a token, and waits for a full room", async () => {
  const refused = await open(await node({ anonymous: false }), "/");
  await inState(refused, "Disconnected");
  expect(await refused.getByRole("alert").textContent()).toContain("valid token");
  const small = await node({ roomLimit: 1 });
  await small.connect("/ws/chat/full/");
  const waiting = await open(small, "/chat/full/");
  await inState(waiting, "Reconnecting");
  expect(await waiting.getByRole("alert").textContent()).toContain("no room");
});

test("a keyboard alone changes room and writes, and the token follows outside the address", async () => {
  const server = await node({ anonymous: false });
  const page = await enter(server, `/?token=${await sign({ name: "tab-one" })}`);
  expect(page.url()).toBe(`${server.url}/`);
  for (const _stop of ["image", "log", "room"]) await page.keyboard.press("Shift+Tab");
  await page.keyboard.type("night shift\n");
  await page.getByText("You are in night shift.").waitFor();
  await page.keyboard.type("first");
  await page.keyboard.press("Shift+Enter");
  await page.keyboard.type("second\n");
  await expect.poll(() => posts(page)).toEqual(["first\nsecond"]);
  expect(await page.locator(".post bdi").textContent()).toBe("tab-one");
});

test("the log keeps its last 300 entries, and follows them unless the reader has scrolled up", async () => {
  const server = await node();
  const page = await enter(server);
  const send = (message) => server.layer.groupSend("chat_a", { type: "chat.message", message });
  const numbers = Array.from({ length: 350 }, (_, index) => `${index}`);
  await Promise.all(numbers.map(send));
  await expect.poll(() => posts(page)).toEqual(numbers.slice(50));
  const log = page.getByRole("log");
  const below = () => log.evaluate((box) => box.scrollHeight - box.scrollTop - box.clientHeight);
  await expect.poll(below).toBeLessThan(2);
  await log.press("Home");
  await expect.poll(() => log.evaluate((box) => box.scrollTop)).toBe(0);
  await send("new");
  await page.getByRole("button", { name: "Jump to latest" }).click();
  await expect.poll(below).toBeLessThan(2);
});

test("a phone has no sideways scroll, whatever the length of a word", async () => {
  const token = await sign({ name: "n".repeat(90) });
  const page = await enter(await node(), `/chat/${"r".repeat(90)}/?token=${token}`, PHONE);
  await say(page, "w".repeat(2000));
  await page.locator(".post").waitFor();
  for (const part of ["html", "main", "#log"]) expect(await overflowOf(page, part)).toBe(0);
  const send = await page.getByRole("button", { name: "Send" }).boundingBox();
  expect(send.y + send.height).toBeLessThanOrEqual(PHONE.viewport.height);
});
