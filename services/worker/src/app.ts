import { type App, channels, protocols, worker } from "millrace";
import { thumbnailOf } from "./thumbnail.js";

const thumbnails = worker({
  on: {
    async generate(job, { image, group, user, replyTo, key }) {
      // A job that was posted to the HTTP API can hold text here, which sharp would open as a path.
      if (!(image instanceof Uint8Array))
        throw new TypeError("A generate job's image must be bytes");
      const result = await thumbnailOf(image);
      if ("error" in result)
        await job.layer.send(replyTo, { type: "chat.error", error: result.error });
      else
        await job.layer.groupSend(group, { type: "chat.image", image: result.url, user }, { key });
    },
  },
});

const reminding = (durable: boolean): App =>
  worker({
    durable,
    concurrency: 16,
    on: {
      // The job may run twice, and the key has the room hear it once.
      remind: (job, { group, user, text, key = job.id }) =>
        job.layer.groupSend(
          group,
          { type: "chat.message", message: `Reminder: ${text}`, user },
          { key: `remind:${key}` },
        ),
    },
  });

const [durable, plain] = [reminding(true), reminding(false)];

// On a layer without durable jobs the gateway sets no reminders, and the worker must still start.
const reminders: App = (scope, receive, send) =>
  (scope.layer.keepsJobs ? durable : plain)(scope, receive, send);

export default protocols({ channel: channels({ "thumbnails-generate": thumbnails, reminders }) });
