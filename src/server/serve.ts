import { checkOrigin } from "../middleware/origin.js";
import type { App } from "../protocol/app.js";
import { authorityOf } from "../protocol/authority.js";
import type { Layer } from "../protocol/layer.js";
import { openRuntime, type RuntimeOptions } from "../runtime/runtime.js";
import { type Options, resolveSettings } from "../settings/setting.js";
import { consume, type workerSettings } from "../worker/worker.js";
import { chooseEngine } from "./choose-engine.js";
import { drain } from "./drain.js";
import { Host } from "./host.js";
import { serverSettings } from "./settings.js";
import { checkedTls } from "./tls.js";
import { UdpListener } from "./udp/listener.js";

/** A message over the limit gets its close code only if it is read whole. Past this it is cut off. */
const READ_PAST_LIMIT = 4;

export interface ServeOptions
  extends RuntimeOptions,
    Options<typeof serverSettings>,
    Options<typeof workerSettings> {
  /** Fixed channels to consume in this process too, which the memory layer has no other way to do. */
  readonly channels?: readonly string[] | undefined;
}

export interface Server {
  /** Such as `http://127.0.0.1:8000`. */
  readonly url: string;
  readonly port: number;
  /** Where datagrams are taken, if `udpPort` was set. */
  readonly udpPort: number | undefined;
  readonly layer: Layer;
  /** Drains the node: see `drainSeconds`. */
  close(): Promise<void>;
}

/** Serves an app over WebSocket and HTTP. Resolves once it has started and is listening. */
export async function serve(app: App, options: ServeOptions = {}): Promise<Server> {
  const settings = resolveSettings(serverSettings, options);
  const tls = checkedTls(settings);
  const { engine, why } = await chooseEngine(settings.engine);
  const runtime = await openRuntime(app, options);
  let stopJobs: (() => Promise<void>) | undefined;
  let udp: UdpListener | undefined;
  try {
    stopJobs = await consume(app, runtime, { ...options, channels: options.channels ?? [] });
    udp = await UdpListener.open(app, runtime, settings);
    const host = new Host(checkOrigin(settings.origins)(app), runtime, settings);
    const maxPayloadBytes = runtime.layer.settings.maxMessageBytes * READ_PAST_LIMIT;
    const listener = await engine.listen({ ...settings, maxPayloadBytes, tls }, host);
    const { port } = listener;
    const url = `${tls ? "https" : "http"}://${authorityOf({ host: settings.host, port })}`;
    runtime.telemetry.log.info(
      { node: runtime.layer.node, engine: engine.name, engineReason: why },
      `listening on ${url}`,
    );

    const shutDown = async (): Promise<void> => {
      await Promise.all([
        drain(host, listener, runtime.settings.drainSeconds),
        stopJobs?.(),
        udp?.close(),
      ]);
      await runtime.close();
    };
    let closing: Promise<void> | undefined;
    return {
      url,
      port,
      udpPort: udp?.port,
      layer: runtime.layer,
      close: () => (closing ??= shutDown()),
    };
  } catch (error) {
    await Promise.all([stopJobs?.(), udp?.close(0)]);
    await runtime.close();
    throw error;
  }
}
