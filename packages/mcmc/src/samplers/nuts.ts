import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Moved, tunedSampler, type TuningOptions, tuningOptions } from "./exact";
import { energyOf, kicked, leapfrog, type Phase, type Scales } from "./hamiltonian";
import { IMPOSSIBLE, orImpossible, type Point, slopeAt, unlessUndefined } from "./point";
import type { LogDensity, Sampler } from "./sampler";
import { joined, type Stretch, stretchAt } from "./trajectory";

/** Options of {@link nutsSampler}. */
export interface NutsOptions extends TuningOptions {
  /** A trajectory doubles at most this many times. Defaults to 10. */
  maxDepth?: number;
}

const schema = z.strictObject({ ...tuningOptions, maxDepth: count.max(20).default(10) });

/** Stretches of up to 2 to this power steps are one call into the device. Longer ones are joined from here, to stop early. */
const COMPILED_DEPTH = 2;

/** What stays the same along one trajectory. */
interface Course<Position> extends Scales {
  readonly like: Position;
  readonly energy: Tensor;
  readonly key: Key;
}

/**
 * The no-U-turn sampler (Hoffman and Gelman, 2014), in the multinomial form of Betancourt (2017). It doubles a
 * trajectory as of {@link hmcSampler}, forwards or backwards, until that turns back on itself, and draws one
 * of its points. A step costs up to 2^`maxDepth` gradients.
 */
export function nutsSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: NutsOptions,
): Sampler<Position> {
  const parsed = parseOptions("nutsSampler", schema, options);

  function traced(course: Course<Position>, from: Phase, depth: number, key: Key): Stretch {
    if (depth === 0) {
      const phase = leapfrog(from, course, (vector) => slopeAt(logDensity, course.like, vector));
      return stretchAt(
        phase,
        orImpossible(T.sub(course.energy, energyOf(phase, course.inverseMass))),
        1,
      );
    }
    const [firstKey, secondKey, joinKey] = T.splitKey(key, 3);
    const near = traced(course, from, depth - 1, firstKey);
    return joined(
      near,
      traced(course, near.last, depth - 1, secondKey),
      course.inverseMass,
      joinKey,
      false,
    );
  }
  const short = T.jit((course: Course<Position>, from: Phase, depth: number, call: Tensor) =>
    traced(course, from, depth, T.foldIn(course.key, call)),
  );
  const join = T.jit(
    (a: Stretch, b: Stretch, inverseMass: Tensor, key: Key, call: Tensor, favoursNew: boolean) =>
      joined(a, b, inverseMass, T.foldIn(key, call), favoursNew),
  );
  const begin = T.jit((point: Required<Point>, { stepSize, inverseMass }: Scales, source: Key) => {
    const [kickKey, wayKey, key] = T.splitKey(source, 3);
    const phase = kicked(point, inverseMass, kickKey);
    const ways = T.randomInt(wayKey, 2, [parsed.maxDepth]);
    return {
      start: stretchAt(phase, T.scalar(0), 0),
      energy: energyOf(phase, inverseMass),
      ways,
      key,
      stepSizes: [stepSize, T.neg(stepSize)],
    };
  });

  function move(
    like: Position,
    point: Required<Point>,
    scales: Scales,
    source: Key,
  ): Moved<Required<Point>> {
    const { start, energy, ways, key, stepSizes } = begin(point, scales, source);
    const { inverseMass } = scales;
    let calls = 0;
    const nextCall = () => T.scalar(calls++, "int32");
    const grown = (course: Course<Position>, from: Phase, depth: number): Stretch => {
      if (depth <= COMPILED_DEPTH)
        return unlessUndefined(
          () => short(course, from, depth, nextCall()),
          () => stretchAt(from, T.scalar(IMPOSSIBLE), 1),
        );
      const near = grown(course, from, depth - 1);
      return near.stopped.item()
        ? near
        : join(near, grown(course, near.last, depth - 1), inverseMass, key, nextCall(), false);
    };

    let whole = start;
    let facing = 0;
    for (const [depth, way] of ways.data().entries()) {
      if (way !== facing)
        [whole, facing] = [{ ...whole, first: whole.last, last: whole.first }, way];
      const course = { like, energy, key, inverseMass, stepSize: stepSizes[way] };
      whole = join(whole, grown(course, whole.last, depth), inverseMass, key, nextCall(), true);
      if (whole.stopped.item()) break;
    }
    const { chosen, accepted, steps, divergent, stopped } = whole;
    const [acceptance, atMaxDepth] = [accepted.item() / steps.item(), 1 - stopped.item()].map(
      (value) => T.scalar(value),
    );
    return { point: chosen, report: { acceptance, divergent, leapfrogSteps: steps, atMaxDepth } };
  }
  return tunedSampler<Position, Required<Point>>(
    "nuts",
    parsed,
    (like, vector) => slopeAt(logDensity, like, vector),
    move,
  );
}
