import { type Backend, type BackendFactory, groupTopic } from "millrace";
import { layerConformance } from "millrace/testing";

declare const inner: Backend;

const bus: Backend["bus"] = {
  ...inner.bus,
  broadcast: (group, bytes) => inner.bus.publish(groupTopic(group), bytes).then(() => []),
};
const factory: BackendFactory = async () => ({ ...inner, bus });

for (const { run } of layerConformance) await run(factory);
