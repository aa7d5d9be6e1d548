import { expect, onTestFinished, test } from "vitest";
import { connect } from "../support/client.js";
import { millrace } from "../support/process.js";

const ECHO = "test/cli/apps/echo.ts";
const GATEWAY = "services/gateway/dist/app.js";

function serve(args, env = {}) {
  const program = millrace(["serve", ...args], { env: { PORT: "0", ...env } });
  onTestFinished(() => program.kill());
  return program;
}

const urlOf = async (program) => (await program.printed(/listening on (http:[\d/.:]+)/))[1];

/** The one line, with no stack, that a failed start prints. */
async function complaintOf(program) {
  expect(await program.exited).toBe(1);
  expect(program.output).toMatch(/^millrace: .+\n$/);
  return program.output;
}

test("serves a TypeScript file, and on SIGTERM closes its sockets with 1012 and exits 0", async () => {
  const program = serve([ECHO]);
  const client = await connect(await urlOf(program));
  client.send("hello");
  expect(await client.next()).toBe("hello");
  program.signal("SIGTERM");
  expect((await client.closed).code).toBe(1012);
  expect(await program.exited).toBe(0);
});

test("an unhandled rejection in a handler is logged, and the process carries on", async () => {
  const program = serve([ECHO]);
  const client = await connect(await urlOf(program));
  client.send("reject");
  await program.printed(/nobody awaits this/);
  client.send("still here");
  expect([await client.next(), await client.next()]).toEqual(["reject", "still here"]);
});

test("a port that another node holds is named, and not shared", async () => {
  const { port } = new URL(await urlOf(serve([GATEWAY])));
  expect(await complaintOf(serve([GATEWAY, "--port", port]))).toContain(
    `:${port}: the port is in use`,
  );
});

test.each([
  ["PORT", [], { PORT: "eighty" }],
  ["--lease-seconds", ["--lease-seconds", "0"], {}],
  ["MILLRACE_ROOM_LIMIT", [], { MILLRACE_ROOM_LIMIT: "-1" }],
])("a bad %s is named", async (name, args, env) => {
  expect(await complaintOf(serve([GATEWAY, ...args], env))).toContain(`${name} must be`);
});

test("a bad secret is named, and not shown", async () => {
  const complaint = await complaintOf(serve([GATEWAY], { MILLRACE_API_KEY: "tiny-key" }));
  expect(complaint).toContain("MILLRACE_API_KEY must be");
  expect(complaint).not.toContain("tiny-key");
});

test.each([
  ["test/cli/apps/no-default.mjs", "must export an app as its default"],
  ["test/cli/apps/absent.mjs", "There is no file"],
])("%s is refused with a reason", async (file, reason) => {
  expect(await complaintOf(serve([file]))).toContain(reason);
});
