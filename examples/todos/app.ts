// Lists of things to do, kept in SQLite and bound to every client that has the list open.
//   npx millrace serve examples/todos/app.ts --database todos.db
import { binding, configurable, paths, protocols, setting } from "millrace";
import sqlite from "node-sqlite3-wasm";
import { z } from "zod";

const Todo = z.object({
  id: z.number(),
  list: z.string(),
  title: z.string(),
  done: z.coerce.boolean(),
  address: z.string(),
});

const name = z.string().regex(/^[\w-]{1,40}$/);
const title = z.string().min(1).max(200);

const todos = binding<z.infer<typeof Todo>>({
  model: "todo",
  pk: (todo) => todo.id,
  // The address that a row came from stays on the server.
  fields: ["title", "done"],
  groups: (todo) => [`list_${todo.list}`],
});

const settings = { database: setting.text("The SQLite file", ":memory:") };

export default configurable(settings, ({ database }) => {
  const db = new sqlite.Database(database);
  db.exec(`CREATE TABLE IF NOT EXISTS todo (
    id INTEGER PRIMARY KEY, list TEXT NOT NULL, title TEXT NOT NULL, done INTEGER NOT NULL, address TEXT NOT NULL
  )`);
  // `all` runs a statement to its end, which is when SQLite commits it.
  const one = (sql: string, ...values: sqlite.JSValue[]): unknown => db.all(sql, values)[0];

  const list = todos.consumer({
    connect: (ws) => ws.join(`list_${ws.params.list}`),
    allow: (ws, attempt) => attempt.action === "create" || attempt.row.list === ws.params.list,
    find: (id) => Todo.optional().parse(one("SELECT * FROM todo WHERE id = ?", id)),
    create: {
      schema: z.object({ title }),
      run: (data, { params, scope }) =>
        Todo.parse(
          one(
            "INSERT INTO todo VALUES (NULL, ?, ?, 0, ?) RETURNING *",
            params.list ?? "",
            data.title,
            scope.client,
          ),
        ),
    },
    update: {
      schema: z.object({ title, done: z.boolean(), list: name }).partial(),
      run(todo, data) {
        const next = { ...todo, ...data };
        db.run("UPDATE todo SET list = ?, title = ?, done = ? WHERE id = ?", [
          next.list,
          next.title,
          next.done,
          todo.id,
        ]);
        return next;
      },
    },
    delete: { run: (todo) => db.run("DELETE FROM todo WHERE id = ?", todo.id) },
  });

  return protocols({ websocket: paths({ "/lists/:list": list }) });
});
