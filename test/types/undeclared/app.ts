import { channels, paths, protocols, websocket, worker } from "millrace";
import { z } from "zod";

const chat = websocket({
  schema: z.object({ message: z.string().max(2000) }),
  connect: (ws) => ws.join(`chat_${ws.params.room}`, { limit: 1000 }),
  receive: (ws, { message }) =>
    ws.layer.groupSend(`chat_${ws.params.room}`, { type: "chat.message", message }),
  relay: { "chat.message": ({ message }) => ({ message }) },
  on: { "chat.kick": (ws) => ws.close(4003) },
});

export default protocols({
  websocket: paths({ "/ws/chat/:room": chat }),
  channel: channels({
    "thumbnails-generate": worker({
      on: { generate: async (job, { id }) => job.log.info({ id }, "generating") },
    }),
  }),
});
