import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawMomentum, hamiltonian, leapfrog, type PhasePoint } from "./hamiltonian";
import {
  createTunedSampler,
  LOG_ZERO,
  sanitizeLogRatio,
  type Transition,
  type TuningOptions,
  tuningOptions,
} from "./metropolis-hastings";
import { catchNumericalError, evaluateWithGradient, type GradientPoint } from "./point";
import { type LogDensity, requireFunctions, type Sampler } from "./sampler";
import { createLeaf, mergeTrajectories, type Trajectory } from "./trajectory";
import type { Scales } from "./tuning";

/** Options of {@link nutsSampler}. */
export interface NutsOptions extends TuningOptions {
  /** The maximum tree depth: a trajectory doubles at most this many times. Defaults to 10, and is at most 20. */
  maxDepth?: number;
}

const schema = z.strictObject({
  ...tuningOptions,
  maxDepth: z.int().positive().max(20).default(10),
});

/** A subtree up to this depth is one call into the device. Deeper ones are merged on the host, so that they can stop early. */
const COMPILED_DEPTH = 2;

/** What stays the same throughout one subtree. Its step size is negative if it runs backwards. */
interface TreeContext<Position> extends Scales {
  readonly template: Position;
  readonly initialEnergy: Tensor;
}

/** Builds a subtree of 2^depth leapfrog steps with no early exit, so that it can be compiled. */
function unrollSubtree<Position>(
  logDensity: LogDensity<Position>,
  context: TreeContext<Position>,
  from: PhasePoint,
  depth: number,
  key: Key,
): Trajectory {
  const { template, initialEnergy, inverseMass } = context;
  if (depth === 0) {
    const evaluate = (vector: Tensor) => evaluateWithGradient(logDensity, template, vector);
    const phase = leapfrog(from, context, evaluate);
    const logWeight = sanitizeLogRatio(T.sub(initialEnergy, hamiltonian(phase, inverseMass)));
    return createLeaf(phase, logWeight, 1);
  }
  const [olderKey, newerKey, mergeKey] = T.splitKey(key, 3);
  const older = unrollSubtree(logDensity, context, from, depth - 1, olderKey);
  const newer = unrollSubtree(logDensity, context, older.last, depth - 1, newerKey);
  return mergeTrajectories(older, newer, inverseMass, mergeKey, "uniform");
}

/** Draws the momentum, and the direction of each doubling: 0 for forwards and 1 for backwards. */
function startTrajectory(
  current: GradientPoint,
  { stepSize, inverseMass }: Scales,
  key: Key,
  maxDepth: number,
) {
  const [momentumKey, directionKey, treeKey] = T.splitKey(key, 3);
  const phase = drawMomentum(current, inverseMass, momentumKey);
  return {
    start: createLeaf(phase, T.scalar(0), 0),
    initialEnergy: hamiltonian(phase, inverseMass),
    directions: T.randomInt(directionKey, 2, [maxDepth]),
    signedStepSizes: [stepSize, T.neg(stepSize)],
    treeKey,
  };
}

/** One NUTS transition. Each call into the device takes its key from the tree's key and the call's number. */
function createNutsMove<Position>(logDensity: LogDensity<Position>, maxDepth: number) {
  const compiledStart = T.jit(startTrajectory);
  const compiledSubtree = T.jit(
    (context: TreeContext<Position>, from: PhasePoint, depth: number, key: Key, call: Tensor) =>
      unrollSubtree(logDensity, context, from, depth, T.foldIn(key, call)),
  );
  const compiledMerge = T.jit(
    (
      older: Trajectory,
      newer: Trajectory,
      inverseMass: Tensor,
      key: Key,
      call: Tensor,
      sampling: "uniform" | "biased",
    ) => mergeTrajectories(older, newer, inverseMass, T.foldIn(key, call), sampling),
  );

  return (
    template: Position,
    current: GradientPoint,
    scales: Scales,
    key: Key,
  ): Transition<GradientPoint> => {
    const { inverseMass } = scales;
    const { start, initialEnergy, directions, signedStepSizes, treeKey } = compiledStart(
      current,
      scales,
      key,
      maxDepth,
    );
    let calls = 0;
    const nextCall = () => T.scalar(calls++, "int32");

    function buildSubtree(
      context: TreeContext<Position>,
      from: PhasePoint,
      depth: number,
    ): Trajectory {
      if (depth <= COMPILED_DEPTH)
        return catchNumericalError(
          () => compiledSubtree(context, from, depth, treeKey, nextCall()),
          () => createLeaf(from, T.scalar(LOG_ZERO), 1),
        );
      const older = buildSubtree(context, from, depth - 1);
      if (older.stopped.item()) return older;
      const newer = buildSubtree(context, older.last, depth - 1);
      return compiledMerge(older, newer, inverseMass, treeKey, nextCall(), "uniform");
    }

    let trajectory = start;
    let lastDirection = 0;
    for (const [depth, direction] of directions.data().entries()) {
      // A trajectory grows from its last point, so a change of direction swaps its ends.
      if (direction !== lastDirection)
        trajectory = { ...trajectory, first: trajectory.last, last: trajectory.first };
      lastDirection = direction;
      const stepSize = signedStepSizes[direction];
      const context = { template, initialEnergy, inverseMass, stepSize };
      const subtree = buildSubtree(context, trajectory.last, depth);
      trajectory = compiledMerge(trajectory, subtree, inverseMass, treeKey, nextCall(), "biased");
      if (trajectory.stopped.item()) break;
    }

    const { proposal, acceptanceSum, steps, divergent, stopped } = trajectory;
    const report = {
      acceptance: T.scalar(acceptanceSum.item() / steps.item()),
      divergent,
      leapfrogSteps: steps,
      atMaxDepth: T.scalar(1 - stopped.item()),
    };
    return { point: proposal, report };
  };
}

/**
 * The no-U-turn sampler (Hoffman and Gelman, 2014), in the multinomial form of Betancourt (2017). It doubles a
 * trajectory like that of {@link hmcSampler}, forwards or backwards, until it turns back on itself, and draws one
 * of its points. A step costs up to 2^`maxDepth` gradients.
 */
export function nutsSampler<Position>(
  logDensity: LogDensity<Position>,
  options?: NutsOptions,
): Sampler<Position> {
  requireFunctions("nutsSampler", { logDensity });
  const parsed = parseOptions("nutsSampler", schema, options);
  return createTunedSampler<Position, GradientPoint>({
    type: "nuts",
    options: parsed,
    evaluate: (template, vector) => evaluateWithGradient(logDensity, template, vector),
    move: createNutsMove(logDensity, parsed.maxDepth),
  });
}
