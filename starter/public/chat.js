const room = new URLSearchParams(location.search).get("room") || "lobby";
const form = document.querySelector("form");
let socket;

function show(text, connected) {
  document.querySelector("[role=status]").textContent = text;
  form.querySelector("button").disabled = !connected;
}

function connect() {
  const origin = location.origin.replace("http", "ws");
  socket = new WebSocket(`${origin}/ws/chat/${encodeURIComponent(room)}`);
  socket.onopen = () => show(`Connected to ${room}. Open a second tab to chat.`, true);
  socket.onmessage = ({ data }) => {
    const { message, error } = JSON.parse(data);
    const line = document.createElement("p");
    line.textContent = message ?? error;
    document.querySelector("[role=log]").prepend(line);
  };
  socket.onclose = ({ code, reason }) => {
    // 1008 means that trying again cannot help.
    if (code === 1008) return show(`Refused: ${reason}`, false);
    show("Reconnecting", false);
    setTimeout(connect, 500 + Math.random() * 1000);
  };
}

form.onsubmit = (event) => {
  event.preventDefault();
  socket.send(form.elements.message.value);
  form.reset();
};
connect();
