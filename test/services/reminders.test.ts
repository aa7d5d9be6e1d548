import { startWorker } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import gateway from "../../services/gateway/src/app.js";
import jobs from "../../services/worker/src/app.js";
import { served } from "../support/server.js";

async function room() {
  const server = await served(gateway.build());
  const worker = await startWorker(jobs, { layer: server.layer, channels: ["reminders"] });
  onTestFinished(() => worker.close());
  const member = await server.connect("/ws/chat/a/");
  const say = (message) => {
    member.send(JSON.stringify({ message }));
    return member.json();
  };
  return { server, say };
}

test("a reminder reaches whoever is in the room when it is due", async () => {
  const { server, say } = await room();
  expect(await say("/remind 1 tea")).toMatchObject({ message: "/remind 1 tea" });
  const latecomer = await server.connect("/ws/chat/a/");
  expect(await latecomer.json()).toEqual({ message: "Reminder: tea", user: "Anonymous" });
});

test("a reminder that is malformed or out of bounds gets an error", async () => {
  const { say } = await room();
  for (const rest of ["", " 5", " soon tea", " 0 tea", " 3601 tea", ` 5 ${"x".repeat(201)}`])
    expect(await say(`/remind${rest}`)).toEqual({ error: expect.stringMatching(/<seconds>/) });
  expect(await say("/reminders are good")).toMatchObject({ message: "/reminders are good" });
});

test("a socket may have ten reminders waiting", async () => {
  const { say } = await room();
  for (let n = 0; n < 10; n++) expect(await say(`/remind 60 ${n}`)).toHaveProperty("message");
  expect(await say("/remind 60 more")).toEqual({ error: "you have 10 reminders waiting" });
});

test("a reminder is not overtaken by its sender's next message", async () => {
  const member = await (await room()).server.connect("/ws/chat/b/");
  const messages = ["/remind 100 tea", "second", "third"];
  member.socket._socket.cork();
  for (const message of messages) member.send({ message });
  member.socket._socket.uncork();
  expect((await member.take(3)).map(({ message }) => message)).toEqual(messages);
});
