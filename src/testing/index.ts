export { type ConformanceCase, layerConformance } from "./conformance/suite.js";
