import { join } from "node:path";
import { paths, protocols, staticFiles, websocket } from "millrace";

// Declared once, an event is checked wherever it is sent or handled.
declare module "millrace" {
  interface Events {
    "chat.message": { message: string };
  }
}

const MAX_LENGTH = 2000;

const chat = websocket({
  connect: (ws) => ws.join(`chat_${ws.params.room}`, { limit: 1000 }),

  receive(ws, message) {
    if (typeof message !== "string" || message.length > MAX_LENGTH)
      return ws.send({ error: `Send text of up to ${MAX_LENGTH} characters` });
    return ws.layer.groupSend(`chat_${ws.params.room}`, { type: "chat.message", message });
  },

  // What a relay returns goes to every member of the group.
  relay: { "chat.message": ({ message }) => ({ message }) },
});

export default protocols({
  websocket: paths({ "/ws/chat/:room": chat }),
  http: paths({ "/*": staticFiles(join(import.meta.dirname, "public")) }),
});
