import { type App, ChannelFull, type Socket, websocket } from "millrace";
import { z } from "zod";
import type { GatewaySettings } from "./settings.js";

const ANONYMOUS = "Anonymous";

const groupOf = (ws: Socket): string => `chat_${ws.params.room}`;

const nameOf = ({ user }: Socket): string => (user ? user.name || user.id : ANONYMOUS);

async function postImage(ws: Socket, image: Uint8Array): Promise<void> {
  const job = {
    type: "generate",
    image,
    group: groupOf(ws),
    user: nameOf(ws),
    replyTo: ws.channel,
  } as const;
  try {
    await ws.layer.send("thumbnails-generate", job);
  } catch (error) {
    if (!(error instanceof ChannelFull)) throw error;
    await ws.send({ error: "too many images are waiting; try again in a moment" });
  }
}

export function chat({ roomLimit }: GatewaySettings): App {
  return websocket({
    schema: z.object({ message: z.string().min(1).max(2000) }),
    // A send takes its place in line as it is called, so a burst stays in order without each
    // message waiting for the last one's round trip.
    concurrency: 64,
    connect: (ws) => ws.join(groupOf(ws), { limit: roomLimit }),
    receive: (ws, { message }) =>
      ws.layer.groupSend(groupOf(ws), { type: "chat.message", message, user: nameOf(ws) }),
    binary: postImage,
    relay: {
      "chat.message": ({ message, user = ANONYMOUS }) => ({ message, user }),
      "chat.image": ({ image, user }) => ({ image, user }),
      "chat.error": ({ error }) => ({ error }),
    },
    gap: (ws) => ws.send({ gap: true }),
  });
}
