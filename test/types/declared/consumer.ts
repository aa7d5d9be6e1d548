import { websocket } from "millrace";
import { z } from "zod";

const schema = z.object({ n: z.string().transform(Number) });

websocket({ schema, receive: (_, { n }) => n satisfies number });
// @ts-expect-error: `receive` gets the schema's output, not its input
websocket({ schema, receive: (_, { n }) => n satisfies string });
// @ts-expect-error: not in the schema
websocket({ schema, receive: (_, { m }) => m });

websocket({ receive: (_, data) => data satisfies string | Uint8Array });
// @ts-expect-error: without a schema, a frame may be bytes
websocket({ receive: (_, data) => data satisfies string });
// @ts-expect-error: only a schema can vouch for a message's type
websocket({ receive: (_, data: { n: number }) => data.n });

const state = () => ({ count: 0 });

websocket({
  schema,
  state,
  connect: (ws) => ws.state.count satisfies number,
  receive: (ws, { n }) => ws.send(ws.state.count + n),
  on: { generate: (ws, { id }) => ws.send(ws.state.count + id) },
});
websocket({
  state: (scope) => ({ path: scope.path }),
  connect: (ws) => ws.state.path satisfies string,
});
// @ts-expect-error: a field of the wrong type
websocket({ state, connect: (ws) => ws.state.count satisfies string });
// @ts-expect-error: not in the state
websocket({ state, on: { generate: (ws) => ws.state.total } });
// @ts-expect-error: there is no state
websocket({ connect: (ws) => ws.state.count });
