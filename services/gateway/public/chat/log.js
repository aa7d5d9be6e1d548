import { byId, element } from "../dom.js";

const MAX_ENTRIES = 300;
/** One user's posts share a heading for this long. */
const RUN_MS = 120_000;
const NEAR_END_PX = 60;

const log = byId("log");
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
let run;
let following = true;
let lastTop = 0;

function follow() {
  if (following) log.scrollTop = log.scrollHeight;
}

function append(entry) {
  log.append(entry);
  if (log.childElementCount > MAX_ENTRIES) log.firstElementChild.remove();
  byId("latest").hidden = following;
  requestAnimationFrame(follow);
}

function avatarOf(user) {
  const letters = [...user];
  const avatar = element("span", { className: "avatar", ariaHidden: "true" }, letters[0] ?? "?");
  const hue = letters.reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 359, 0);
  avatar.style.setProperty("--hue", hue);
  return avatar;
}

function showPost(user, content) {
  const now = Date.now();
  const continues = run?.user === user && now - run.since < RUN_MS;
  if (!continues) run = { user, since: now };
  const time = element("time", {}, clock.format(now));
  const heading = element("header", {}, element("bdi", {}, user), time);
  const className = continues ? "post continues" : "post";
  append(element("article", { className }, avatarOf(user), heading, content));
}

export function showMessage(user, message) {
  showPost(user, element("p", { dir: "auto" }, message));
}

export function showImage(user, src) {
  showPost(user, element("img", { src, alt: `Posted by ${user}`, onload: follow }));
}

export function showNotice(text, kind = "") {
  run = undefined;
  append(element("p", { className: `notice ${kind}` }, text));
}

export function jumpToLatest() {
  following = true;
  byId("latest").hidden = true;
  follow();
}

log.onscroll = () => {
  // Only a move upwards stops the following: new posts also leave the end behind for a moment.
  if (log.scrollHeight - log.scrollTop - log.clientHeight < NEAR_END_PX) following = true;
  else if (log.scrollTop < lastTop) following = false;
  lastTop = log.scrollTop;
  if (following) byId("latest").hidden = true;
};
byId("latest").onclick = () => {
  jumpToLatest();
  log.focus();
};
new ResizeObserver(follow).observe(log);
