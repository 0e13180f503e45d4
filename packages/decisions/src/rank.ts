/** The indices of the scores, from the highest score to the lowest. Ties keep their order. */
export function rankDescending(scores: ArrayLike<number>): number[] {
  return Array.from(scores, (_, index) => index).sort((a, b) => scores[b] - scores[a]);
}
