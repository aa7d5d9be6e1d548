import { byId } from "./dom.js";

const LABELS = { open: "Live", retrying: "Reconnecting", closed: "Disconnected" };

/** Shows the connection's state in the masthead, and under it the reason for any trouble. */
export function showState(state, reason = "") {
  byId("state").dataset.state = state;
  byId("state").textContent = LABELS[state];
  byId("trouble").textContent = state === "retrying" ? `${reason} Trying again…` : reason;
}
