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
import { socketIo } from "millrace/socket.io";
import { admission } from "./admission.js";
import { api } from "./api.js";
import { chat } from "./chat.js";
import { dashboard } from "./dashboard.js";
import { groups } from "./groups.js";
import { pages } from "./pages.js";
import { settings } from "./settings.js";

export default configurable(settings, (values) => {
  const guarded = stack(
    limitConnections({ name: "address", limit: values.ipLimit, by: byAddress }),
    admission(values),
    limitMessageRate({ perSecond: values.messageRate }),
  );
  const app = protocols({
    websocket: guarded(
      paths({
        "/ws/chat/:room": chat(values),
        "/ws/dashboard": dashboard(),
        "/ws/groups": groups(values),
      }),
    ),
    http: paths({ "/api/*": mount(api(values).fetch), "/*": pages() }),
  });
  return socketIo()(app);
});
