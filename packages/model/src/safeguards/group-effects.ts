// Random intercepts (Henderson, 1975): what a model's own rows say about each group that it saw.
import { type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { listMembers } from "../data/groups";
import { type HeldOutNoise, TAIL_VARIANCE } from "./held-out-noise";

/** For one output, in standardised units, with an entry for each known group. */
export const groupEffectsSchema = z
  .object({
    names: z.array(z.string()),
    /** Added to the predicted mean. */
    offsets: z.array(z.number()),
    /** In place of the τ² of a new group. */
    variances: z.array(z.number().positive()),
  })
  .refine(
    ({ names, offsets, variances }) =>
      offsets.length === names.length && variances.length === names.length,
    "expected one offset and one variance for each group",
  );

export type GroupEffects = z.output<typeof groupEffectsSchema>;

/** Targets less predicted means, with the position of each one's group. */
export interface GroupedErrors {
  readonly errors: readonly number[];
  readonly groups: ArrayLike<number>;
}

const average = (values: readonly number[]) => values.reduce((a, b) => a + b) / values.length;

function collectErrors({ errors, groups }: GroupedErrors): Map<number, number[]> {
  const members = [...listMembers(groups)];
  return new Map(members.map(([group, rows]) => [group, rows.map((row) => errors[row])]));
}

/** The pooled variance within groups, with its degrees of freedom. */
function measureWithin(byGroup: Iterable<number[]>): { variance: number; freedom: number } {
  let squares = 0;
  let freedom = 0;
  for (const errors of byGroup) {
    const mean = average(errors);
    for (const error of errors) squares += (error - mean) ** 2;
    freedom += errors.length - 1;
  }
  return { variance: freedom > 0 ? squares / freedom : 0, freedom };
}

/** With fewer, the variance within groups is too unsure to narrow anything by. */
const MIN_FREEDOM = 10;

const MIN_VARIANCE = 1e-12;

/**
 * Each offset is the group's mean training error, shrunk by σ_b² / (σ_b² + σ_w² / n). The noise within a group
 * comes from held-out rows, since training errors understate it. No group is known if nearly all are single rows.
 */
export function fitGroupEffects(
  names: readonly string[],
  training: GroupedErrors,
  heldOut: GroupedErrors,
  newGroup: HeldOutNoise,
): GroupEffects {
  const noise = measureWithin(collectErrors(heldOut).values());
  if (noise.freedom < MIN_FREEDOM) return { names: [], offsets: [], variances: [] };

  const byGroup = collectErrors(training);
  const errors = names.map((_, group) => byGroup.get(group) as number[]);
  const within = measureWithin(errors).variance;
  const excess = errors.map((own) => average(own) ** 2 - within / own.length);
  const between = Math.max(average(excess), 0);
  const shrink = (own: number[]) => (between > 0 ? between / (between + within / own.length) : 0);
  const computeVariance = (own: number[]) => {
    const variance = (noise.variance * (1 + 1 / own.length)) / TAIL_VARIANCE;
    return Math.max(Math.min(variance, newGroup.variance), MIN_VARIANCE);
  };
  return {
    names: [...names],
    offsets: errors.map((own) => shrink(own) * average(own)),
    variances: errors.map(computeVariance),
  };
}

/** The offset and the τ² of each of these groups, known or new, as n × 2. */
export function lookUpGroups(
  { names, offsets, variances }: GroupEffects,
  newGroup: HeldOutNoise,
  groups: readonly string[],
): Tensor {
  const known = new Map(names.map((name, i) => [name, [offsets[i], variances[i]]]));
  const values = groups.flatMap((name) => known.get(name) ?? [0, newGroup.variance]);
  return tensor(Float64Array.from(values), { shape: [groups.length, 2] });
}
