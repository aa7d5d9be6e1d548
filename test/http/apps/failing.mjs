import { lifespan, protocols, worker } from "../../../dist/index.js";

export default protocols({
  lifespan: lifespan({ startup: () => Promise.reject(new Error("no database")) }),
  channel: worker({ on: {} }),
});
