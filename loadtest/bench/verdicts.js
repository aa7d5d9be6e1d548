/** A cost of nothing or less is a failed measurement, and must not pass. */
const ratioOf = (ours, theirs) => (ours > 0 && theirs > 0 ? ours / theirs : Number.NaN);

/**
 * Judges one of our servers. Its cost `must` be at most so much, and we `aim` for less, both as
 * multiples of the server named by `times` if there is one. It must also be `cheaperThan` those
 * named. What needs a server for which `costOf` has no figure is not judged.
 */
export function judge({ server = "millrace", must, aim, times, cheaperThan = [] }, costOf) {
  const ours = costOf(server);
  const unit = times ? costOf(times) : 1;
  const judged = ours !== undefined && unit !== undefined;
  const value = judged ? ratioOf(ours, unit) : undefined;
  const compared = cheaperThan.filter((peer) => ours !== undefined && costOf(peer) !== undefined);
  const beats = compared.filter((peer) => ratioOf(ours, costOf(peer)) < 1);
  const losesTo = compared.filter((peer) => !beats.includes(peer));
  const unjudged = cheaperThan.filter((peer) => !compared.includes(peer));
  const reached = value <= must;
  const aimReached = value <= aim;
  const missed = (judged && !reached) || losesTo.length > 0;
  return { server, must, aim, times, value, reached, aimReached, beats, losesTo, unjudged, missed };
}
