// The entry of the process that --watch starts, which must not keep the port if its watcher is killed.
import "./main.js";

process.once("disconnect", () => process.kill(process.pid, "SIGTERM"));
