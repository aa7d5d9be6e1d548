import { Hono } from "hono";

export const routes = new Hono()
  .get("/items/:id", (c) => c.json({ id: c.req.param("id") }))
  .post("/items", async (c) => c.json({ saved: await c.req.json() }));
