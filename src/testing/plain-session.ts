import type { Session, User } from "../protocol/identity.js";

/** A session of plain data that is stored nowhere, for driving an app without `sessions()`. */
export function plainSession(initial: Session["data"] = {}, loggedIn?: User): Session {
  let data = initial;
  let user = loggedIn;
  return {
    get user() {
      return user;
    },
    get data() {
      return data;
    },
    get: (key) => (Object.hasOwn(data, key) ? data[key] : undefined),
    async set(key, value) {
      data = { ...data, [key]: value };
    },
    async delete(key) {
      const { [key]: _, ...rest } = data;
      data = rest;
    },
    async login(next) {
      if (user && user.id !== next.id) data = {};
      user = next;
    },
    async logout() {
      data = {};
      user = undefined;
    },
  };
}
