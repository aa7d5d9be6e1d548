import {
  byAddress,
  configurable,
  limitConnections,
  limitMessageRate,
  mount,
  paths,
  protocols,
  stack,
} from "millrace";
import { api } from "./api.js";
import { chat } from "./chat.js";
import { dashboard } from "./dashboard.js";
import { pages } from "./pages.js";
import { settings } from "./settings.js";

export default configurable(settings, (values) => {
  const guarded = stack(
    limitConnections({ name: "address", limit: values.ipLimit, by: byAddress }),
    limitMessageRate({ perSecond: values.messageRate }),
  );
  return protocols({
    websocket: guarded(paths({ "/ws/chat/:room": chat(values), "/ws/dashboard": dashboard() })),
    http: paths({ "/api/*": mount(api(values).fetch), "/*": mount(pages().fetch) }),
  });
});
