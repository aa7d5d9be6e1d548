import { spawnSync } from "node:child_process";
import { websocket } from "millrace";
import { expect, test } from "vitest";
import { launch, ROOT } from "../support/process.js";
import { engine, served } from "../support/server.js";

/** Serves in a new process, which prints its log and then the socket libraries that it loaded. */
async function started(choice, flags = []) {
  const script = `
    import { createRequire } from "node:module";
    import { serve, websocket } from "millrace";
    const server = await serve(websocket({}), { port: 0, engine: process.argv[1] });
    const files = Object.keys(createRequire(import.meta.url).cache).join();
    console.log("loaded [%s]", ["ws", "uwebsockets"].filter((name) => files.includes("node_modules/" + name + "/")).join());
    await server.close();`;
  const program = launch(process.execPath, [...flags, "--input-type=module", "-e", script, choice]);
  return { code: await program.exited, output: program.output };
}

test("the engine that was asked for serves, and only its library is loaded", async () => {
  const { log } = await served(websocket({}));
  expect(log.find((line) => line.engine).engine).toMatch(new RegExp(`^${engine}`));
  expect((await started(engine)).output).toContain(
    engine === "uws" ? "loaded [uwebsockets]" : "loaded [ws]",
  );
});

test("auto takes uws exactly where it loads, and says why", async () => {
  const loads =
    spawnSync(process.execPath, ["-e", 'require("uwebsockets")'], { cwd: ROOT }).status === 0;
  const server = await served(websocket({ receive: (ws, data) => ws.send(data) }), {
    engine: "auto",
  });
  expect(server.log.find((line) => line.engine)).toMatchObject({
    engine: loads ? "uws (uwebsockets)" : "node",
    engineReason: expect.stringContaining(loads ? "loads here" : "does not load here: uwebsockets"),
  });
  const client = await server.connect();
  client.send("hi");
  expect(await client.next()).toBe("hi");
});

test("where no addon loads, auto falls back and uws is a clear error", async () => {
  const auto = await started("auto", ["--no-addons"]);
  expect(auto).toEqual({ code: 0, output: expect.stringContaining("loaded [ws]") });
  expect(auto.output).toContain("uWebSockets.js does not load here");
  expect(await started("uws", ["--no-addons"])).toEqual({
    code: 1,
    output: expect.stringContaining(
      "Cannot use the uws engine; set MILLRACE_ENGINE to auto or node",
    ),
  });
});
