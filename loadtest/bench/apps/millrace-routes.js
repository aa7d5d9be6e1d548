import { mount, paths, protocols } from "millrace";
import { routes } from "./routes.js";

export default protocols({ http: paths({ "/*": mount(routes.fetch) }) });
