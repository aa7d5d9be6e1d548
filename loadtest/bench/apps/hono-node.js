import { serve } from "@hono/node-server";
import { routes } from "./routes.js";

serve({
  fetch: routes.fetch,
  hostname: "127.0.0.1",
  port: Number(process.env.PORT),
  overrideGlobalObjects: false,
});
