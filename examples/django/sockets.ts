// The sockets of the Django project beside this file. docs/django.md says how to run the two.
import {
  authenticate,
  configurable,
  fromBackend,
  paths,
  protocols,
  requireUser,
  type Socket,
  setting,
  stack,
  websocket,
} from "millrace";

/** The page answers this by loading its notes afresh. */
const greet = (ws: Socket): Promise<void> => ws.send({ user: ws.user?.name });

const notes = websocket({
  async connect(ws) {
    await ws.join(`notes_${ws.user?.id}`);
    await greet(ws);
  },
  relay: { "note.saved": ({ id, text }) => ({ note: { id, text } }) },
  gap: greet,
});

const settings = { djangoUrl: setting.text("Where Django listens", "http://127.0.0.1:8000") };

export default configurable(settings, ({ djangoUrl }) => {
  const loggedIn = stack(authenticate(fromBackend({ url: `${djangoUrl}/whoami/` })), requireUser());
  return protocols({ websocket: loggedIn(paths({ "/ws/notes": notes })) });
});
