import { type Socket, websocket } from "millrace";

export default websocket({
  receive(ws: Socket, frame: string | Uint8Array) {
    if (frame === "reject") void Promise.reject(new Error("nobody awaits this"));
    return ws.send(frame);
  },
});
