/** A failure whose message says all that the operator needs. */
export class ClusterError extends Error {
  name = "ClusterError";
}
