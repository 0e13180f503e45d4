/** The objective at a distance along a line, and its slope there. The value may be infinite. */
export interface LinePoint {
  readonly distance: number;
  readonly value: number;
  readonly slope: number;
}

const SUFFICIENT_DECREASE = 1e-4;
const CURVATURE = 0.9;
const MAX_TRIALS = 20;

/** The minimum of the parabola through `low`'s value and slope and `high`'s value, kept well inside. */
function interpolateMinimum(low: LinePoint, high: LinePoint): number {
  const width = high.distance - low.distance;
  const fraction = (-low.slope * width) / (2 * (high.value - low.value - low.slope * width));
  return low.distance + width * Math.min(Math.max(fraction || 0, 0.1), 0.9);
}

/**
 * A point that meets the strong Wolfe conditions (Nocedal and Wright, 2006, section 3.5), or
 * failing that the best one found, which may be the start.
 */
export async function lineSearch<P extends LinePoint>(
  evaluate: (distance: number) => Promise<P>,
  start: P,
  firstDistance: number,
): Promise<P> {
  let low = start;
  let high: P | undefined;
  for (let trial = 0; trial < MAX_TRIALS; trial++) {
    const extrapolated = trial === 0 ? firstDistance : 3 * low.distance;
    const point = await evaluate(high ? interpolateMinimum(low, high) : extrapolated);
    const armijoBound = start.value + SUFFICIENT_DECREASE * point.distance * start.slope;
    if (!(point.value <= armijoBound && point.value < low.value)) {
      high = point;
      continue;
    }
    if (Math.abs(point.slope) <= -CURVATURE * start.slope) return point;
    if (point.slope * (high ? high.distance - low.distance : 1) >= 0) high = low;
    low = point;
  }
  return low;
}
