const room = location.pathname.split("/")[2] || "lobby";
const address = new URL(`${location.origin.replace("http", "ws")}/ws/chat/${room}/`);
const token = new URLSearchParams(location.search).get("token");
if (token) address.searchParams.set("token", token);
const socket = new WebSocket(address);

function show(...content) {
  const item = document.createElement("li");
  item.append(...content);
  document.querySelector("#log").append(item);
}

socket.onopen = () => show(`You are in ${decodeURIComponent(room)}.`);
socket.onclose = ({ code, reason }) => show(`Disconnected (${code} ${reason}). Reload to return.`);
socket.onmessage = ({ data }) => {
  const { message, image, user, error, gap } = JSON.parse(data);
  if (image) show(`${user}: `, Object.assign(new Image(), { src: image, alt: "An image" }));
  else show(gap ? "Some messages were missed." : (error ?? `${user}: ${message}`));
};

document.querySelector("#post").onsubmit = (event) => {
  event.preventDefault();
  socket.send(JSON.stringify({ message: document.querySelector("#message").value }));
  event.target.reset();
};
document.querySelector("#image").onchange = ({ target }) => {
  socket.send(target.files[0]);
  target.value = "";
};
