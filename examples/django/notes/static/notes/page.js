const UNAUTHENTICATED = 4001;

const status = document.querySelector("[role=status]");
const list = document.querySelector("ul");
const form = document.querySelector("form");
const items = new Map();

function show({ id, text }) {
  if (!items.has(id)) items.set(id, list.appendChild(document.createElement("li")));
  items.get(id).textContent = text;
}

function listen() {
  const socket = new WebSocket(document.body.dataset.socket);
  // One frame at a time, so that the list never overwrites a newer note.
  let handled = Promise.resolve();
  async function handle({ note, user }) {
    if (note) return show(note);
    // The socket is in its group by now, so the list and what follows it leave no hole.
    for (const each of (await (await fetch("/notes/")).json()).notes) show(each);
    status.textContent = `Live as ${user}`;
  }
  socket.onmessage = ({ data }) => {
    handled = handled.then(() => handle(JSON.parse(data))).catch(() => socket.close());
  };
  socket.onclose = ({ code }) => {
    status.textContent = code === UNAUTHENTICATED ? "Logged out" : "Reconnecting";
    if (code !== UNAUTHENTICATED) setTimeout(listen, 1000 + Math.random() * 2000);
  };
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const response = await fetch("/notes/", { method: "POST", body: new FormData(form) }).catch(
    () => {},
  );
  if (response?.status === 204) form.reset();
  else status.textContent = "The note was not saved";
};

listen();
