import { syncBuiltinESMExports } from "node:module";
import net from "node:net";
import { createInterface } from "node:readline";
import { plain } from "../bench/client/plain.js";
import { Wire } from "../bench/client/wire.js";

// One process's share of the held sockets. It takes orders as lines of JSON, and answers likewise.

const CONNECTING_AT_ONCE = 50;

// A Wire takes no source address, so its `connect` is given one.
let localAddress;
const { connect } = net;
net.connect = (options) => connect({ ...options, localAddress });
syncBuiltinESMExports();

const wires = [];
let due;

const answer = (value) => console.log(JSON.stringify(value));

function fail(error) {
  console.error(error.message);
  process.exit(1);
}

function admit(wire, room) {
  let had;
  wire.onPayload = (bytes, start, end) => {
    const at = plain.textAt(bytes, start, end, wire);
    if (had === due || due.text.compare(bytes, at, at + due.text.length))
      fail(new Error(`a socket was not due ${bytes.toString("utf8", start, end)}`));
    had = due;
    // This clock is the same in every process of a machine.
    if (++due.reached === wires.length)
      answer({ reached: due.reached, at: `${process.hrtime.bigint()}` });
  };
  wires.push(wire);
  return plain.join(wire, room);
}

const orders = {
  async join({ count, ports, sources, room }) {
    const lane = async () => {
      while (wires.length < count) {
        localAddress = sources[Math.floor((wires.length * sources.length) / count)];
        await admit(new Wire(ports[wires.length % ports.length], fail), room);
      }
    };
    await Promise.all(Array.from({ length: CONNECTING_AT_ONCE }, lane));
  },
  expect({ text }) {
    due = { text: Buffer.from(text), reached: 0 };
  },
  leave() {
    for (const wire of wires) wire.destroy();
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const { order, ...details } = JSON.parse(line);
  await orders[order](details);
  answer({});
}
process.exit();
