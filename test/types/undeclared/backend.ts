import { type Backend, type BackendFactory, type Bus, groupTopic } from "millrace/backend";
import { layerConformance } from "millrace/testing";

declare const inner: Backend;

const bus: Bus = {
  ...inner.bus,
  broadcast: (group, bytes) => inner.bus.publish(groupTopic(group), bytes).then(() => []),
};
const factory: BackendFactory = async () => ({ ...inner, bus });

for (const { run } of layerConformance) await run(factory);
