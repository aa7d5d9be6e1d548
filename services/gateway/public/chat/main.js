import { byId } from "../dom.js";
import { connect } from "../socket.js";
import { showState } from "../status.js";
import { takeToken } from "../token.js";
import { jumpToLatest, showImage, showMessage, showNotice } from "./log.js";
import { shrink } from "./photo.js";
import { currentRoom, showRooms } from "./rooms.js";

const room = currentRoom();
const draft = byId("message");
let wasOpen = false;

document.title = `${room} · Millrace chat`;
byId("title").textContent = room;
showRooms(room);
// On a touch screen, focus would raise the keyboard over the conversation.
if (matchMedia("(pointer: fine)").matches) draft.focus();

const socket = connect(`/ws/chat/${encodeURIComponent(room)}/`, {
  token: takeToken(),
  onState(state, reason) {
    showState(state, reason);
    if (state !== "open") return;
    showNotice(
      wasOpen ? "Reconnected. You may have missed messages meanwhile." : `You are in ${room}.`,
    );
    wasOpen = true;
  },
  onFrame({ message, image, user, error, gap }) {
    if (gap) showNotice("Some messages were missed.", "problem");
    else if (error) showNotice(`Not posted: ${error}.`, "problem");
    else if (image) showImage(String(user), image);
    else if (message !== undefined) showMessage(String(user), String(message));
  },
});

function post(value) {
  const sent = socket.send(value);
  if (!sent) showNotice("Not sent, because you are not connected.", "problem");
  jumpToLatest();
  return sent;
}

async function postImage(file) {
  try {
    post(await shrink(file));
  } catch (error) {
    showNotice(error.message, "problem");
  }
}

function takeImage(event, [file]) {
  if (!file) return;
  event.preventDefault();
  postImage(file);
}

byId("post").onsubmit = (event) => {
  event.preventDefault();
  const message = draft.value.trim();
  if (message && post({ message })) draft.value = "";
  draft.focus();
};
draft.onkeydown = (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  byId("post").requestSubmit();
};
byId("attach").onclick = () => byId("image").click();
byId("image").onchange = (event) => {
  takeImage(event, event.target.files);
  event.target.value = "";
};
draft.onpaste = (event) => {
  // Text copied from a document often comes with a picture of itself.
  if (!event.clipboardData.getData("text/plain")) takeImage(event, event.clipboardData.files);
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => takeImage(event, event.dataTransfer.files);
