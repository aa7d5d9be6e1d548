import { websocket } from "millrace";

export const app = websocket({});
