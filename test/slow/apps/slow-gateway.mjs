import { setTimeout as sleep } from "node:timers/promises";

export { default } from "../../../services/gateway/dist/app.js";

await sleep(5000);
