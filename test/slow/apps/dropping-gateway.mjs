// The gateway, except that its second node silently drops every other frame from its clients.
import { configurable } from "millrace";
import gateway from "../../../services/gateway/dist/app.js";

let frames = 0;

const dropping = (app) => (scope, receive, send) => {
  async function next() {
    const event = await receive();
    return event.type === "websocket.receive" && frames++ % 2 === 0 ? next() : event;
  }
  return app(scope, next, send);
};

export default configurable(gateway.settings, (values) => {
  const app = gateway.build(values);
  // pm2 puts a process's name in its environment.
  return process.env.name === "gateway-2" ? dropping(app) : app;
});
