/** The starts and ends of consecutive ranges of this length, of which the last may be shorter. */
export function splitIntoRanges(size: number, length: number): [start: number, end: number][] {
  const count = Math.ceil(size / length) || 1;
  return Array.from({ length: count }, (_, i) => [i * length, Math.min((i + 1) * length, size)]);
}
