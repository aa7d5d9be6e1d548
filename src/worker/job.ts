import type { App } from "../protocol/app.js";
import { ProtocolError } from "../protocol/errors.js";
import type { Event } from "../protocol/events.js";
import type { ChannelScope } from "../protocol/scope.js";

const DISCONNECT: Event = { type: "channel.disconnect" };

/** Runs an app on one event, and returns its answer, if it sent one of the type that may be sent. */
export async function runOnce<Type extends Event["type"]>(
  app: App,
  scope: ChannelScope,
  event: Event,
  answerType?: Type,
): Promise<Extract<Event, { type: Type }> | undefined> {
  const isAnswer = (sent: Event): sent is Extract<Event, { type: Type }> =>
    sent.type === answerType;
  const events = [event];
  let answer: Extract<Event, { type: Type }> | undefined;
  await app(
    scope,
    async () => events.pop() ?? DISCONNECT,
    async (sent) => {
      if (!isAnswer(sent)) throw new ProtocolError(`${sent.type} is no answer to ${event.type}`);
      answer = sent;
    },
  );
  return answer;
}
