import { randomBytes } from "node:crypto";
import { InvalidSetting } from "../protocol/errors.js";
import type { Layer } from "../protocol/layer.js";
import type { Logger } from "../protocol/telemetry.js";
import { type Options, resolveSettings } from "../settings/setting.js";
import { createLogger } from "../telemetry/logger.js";
import { Recorder } from "../telemetry/recorder.js";
import type { BackendFactory } from "./backend.js";
import { ChannelLayer } from "./channel-layer.js";
import { Codec } from "./codec.js";
import { layerSettings } from "./settings.js";
import { Topics } from "./topics.js";

export interface LayerOptions extends Options<typeof layerSettings> {
  /** Where the layer, and a server or worker that uses it, logs. Warnings go to stderr by default. */
  readonly logger?: Logger | undefined;
}

type Loader = () => Promise<{ backendAt(url: string): BackendFactory }>;

/** Each is loaded on demand, so that a process pays only for the database client that it uses. */
const BACKENDS: readonly (readonly [scheme: RegExp, load: Loader])[] = [
  [/^memory:\/\//, () => import("./memory/backend.js")],
  [/^rediss?(\+sentinel|\+cluster)?:\/\//, () => import("./redis/backend.js")],
  [/^postgres(ql)?:\/\//, () => import("./postgres/backend.js")],
  [/^channels-rediss?(\+pubsub)?:\/\//, () => import("./channels-redis/backend.js")],
];

export const LAYER_URL =
  "a URL that starts with memory://, redis://, rediss://, redis+sentinel://, redis+cluster://, postgres://, channels-redis:// or channels-redis+pubsub://";

function loaderOf(url: string): Loader | undefined {
  return BACKENDS.find(([scheme]) => scheme.test(url))?.[1];
}

export function isLayerUrl(url: string): boolean {
  return loaderOf(url) !== undefined;
}

export async function factoryOf(source: string | BackendFactory): Promise<BackendFactory> {
  if (typeof source !== "string") return source;
  const load = loaderOf(source);
  if (!load) throw new InvalidSetting(`A layer must be ${LAYER_URL}`);
  return (await load()).backendAt(source);
}

/** Connects to a channel layer, by URL or on a backend of your own. Close it when you are done. */
export function createLayer(
  backend: string | BackendFactory = "memory://",
  options: LayerOptions = {},
): Promise<Layer> {
  return openLayer(backend, options, new Recorder(options.logger ?? createLogger("warn")));
}

/** `createLayer` for a process whose layers share one set of counters. */
export async function openLayer(
  source: string | BackendFactory,
  options: LayerOptions,
  telemetry: Recorder,
): Promise<ChannelLayer> {
  const settings = resolveSettings(layerSettings, options);
  const connect = await factoryOf(source);
  const topics = new Topics();
  const codec = new Codec(settings.maxMessageBytes, settings.encryptionKeys);
  const node = randomBytes(8).toString("hex");
  let layer: ChannelLayer | undefined;
  const backend = await connect({
    prefix: settings.prefix,
    timeoutMs: settings.layerTimeoutSeconds * 1000,
    log: telemetry.log,
    node,
    settings,
    codec,
    dropped: (reason, count, detail) => telemetry.dropped(reason, count, detail),
    historyBudgetBytes: settings.historyBudgetBytes,
    message: (topic, bytes, stamp) => topics.hear(topic, bytes, stamp),
    interrupted() {
      if (layer) layer.probe.passing = false;
    },
    restored(missed) {
      topics.missed(missed);
      void layer?.ledger.renew();
      void layer?.probe.check();
    },
  });
  layer = new ChannelLayer({
    node,
    settings,
    backend,
    topics,
    codec,
    telemetry,
  });
  try {
    await layer.open();
  } catch (error) {
    await layer.close();
    throw error;
  }
  return layer;
}
