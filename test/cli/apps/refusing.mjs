import { AtCapacity, websocket } from "millrace";

export default websocket({
  connect(ws) {
    if (ws.scope.path === "/full") throw new AtCapacity("full");
  },
  receive(ws, frame) {
    if (frame.startsWith("throw")) throw new Error(frame);
    return frame.startsWith("4") ? ws.close(Number(frame)) : ws.send(frame);
  },
});
