import WebSocket from "ws";

/** A real WebSocket client whose frames can be awaited. Rejects, with `status`, if it is denied. */
export function connect(url, { protocols = [], ...options } = {}) {
  const socket = new WebSocket(url.replace(/^http/, "ws"), protocols, {
    perMessageDeflate: false,
    ...options,
  });
  let wake = () => {};
  let read = 0;
  const client = {
    socket,
    /** Every frame so far: text as a string, and bytes as a Buffer. */
    frames: [],
    headers: {},
    closure: undefined,
    closed: new Promise((resolve) => {
      socket.on("close", (code, reason) => {
        client.closure = { code, reason: reason.toString() };
        resolve(client.closure);
        wake();
      });
    }),
    send: (value) =>
      socket.send(
        typeof value === "string" || value instanceof Uint8Array ? value : JSON.stringify(value),
      ),
    async next() {
      while (read === client.frames.length) {
        if (client.closure)
          throw new Error(`closed with ${JSON.stringify(client.closure)} before a frame`);
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      return client.frames[read++];
    },
    json: async () => JSON.parse(await client.next()),
    async take(count) {
      const values = [];
      while (values.length < count) values.push(await client.json());
      return values;
    },
    close(code = 1000, reason = "") {
      socket.close(code, reason);
      return client.closed;
    },
  };
  socket.on("message", (data, binary) => {
    client.frames.push(binary ? data : data.toString());
    wake();
  });
  return new Promise<typeof client>((resolve, reject) => {
    socket.on("upgrade", (response) => {
      client.headers = response.headers;
    });
    socket.on("open", () => resolve(client));
    socket.on("error", reject);
    socket.on("unexpected-response", async (_request, response) => {
      const body = Buffer.concat(await response.toArray()).toString();
      const { statusCode: status, headers } = response;
      reject(Object.assign(new Error(`denied with ${status}`), { status, headers, body }));
      socket.terminate();
    });
  });
}
