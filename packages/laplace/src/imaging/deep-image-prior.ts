// Fitting a network to one set of measurements (Ulyanov et al., 2018; Baguer et al., 2020).
import { type Diagnostics, DivergenceError, type FitContext, type Weights } from "@fsvi/model";
import { count, optimizerSchema, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { misfitOf, type Posed } from "./operator";

export const tvWeightOption = z.number().min(0).default(1e-4);

export const fitOptions = {
  steps: count.default(2000),
  optimizer: optimizerSchema.prefault({ type: "adam", learningRate: 1e-3 }),
  tvWeight: tvWeightOption,
};

export type FitSettings = z.output<z.ZodObject<typeof fitOptions>>;

/** Between each pixel and the next one down and across, along the first axis. Further axes are kept. */
export function differences(image: Tensor): Tensor {
  const along = (axis: number) => {
    const gaps = T.sub(
      T.slice(image, 1, image.shape[axis], axis),
      T.slice(image, 0, image.shape[axis] - 1, axis),
    );
    return T.reshape(gaps, [gaps.shape[0] * gaps.shape[1], ...image.shape.slice(2)]);
  };
  return T.concat([along(0), along(1)]);
}

export const totalVariation = (image: Tensor): Tensor => T.sum(T.abs(differences(image)));

const TRACE_POINTS = 100;

/** Minimises |A x − y|² / measurements + λ TV(x) with gradients no longer than 1, and keeps the best weights that it meets. */
export async function fitImage(
  posed: Posed,
  imageOf: (weights: Weights, key: Key) => Tensor,
  start: Weights,
  { steps, optimizer, tvWeight }: FitSettings,
  { key, monitor }: FitContext,
): Promise<{ weights: Weights; diagnostics: Diagnostics }> {
  const loss = (weights: Weights, own: Key) => {
    const image = T.cast(imageOf(weights, own), "float64");
    return T.add(
      T.div(misfitOf(posed, image), posed.y.size),
      T.mul(totalVariation(image), tvWeight),
    );
  };
  const trainer = T.stateful(
    ({ moving, best, lowest }) => {
      const [value, gradient] = T.valueAndGrad(loss)(
        moving.params,
        T.foldIn(key, T.cast(moving.step, "int32")),
      );
      const length = T.maximum(T.sqrt(sumOf(T.treeMap((g) => T.square(g), gradient))), 1);
      const isBest = T.less(value, lowest);
      const next = {
        moving: optimizer.update(
          moving,
          T.treeMap((g) => T.div(g, T.cast(length, g.dtype)), gradient),
          steps,
        ),
        best: T.treeMap(
          (now, old) => T.where(T.cast(isBest, now.dtype), now, old),
          moving.params,
          best,
        ),
        lowest: T.minimum(value, lowest),
      };
      return [next, value];
    },
    { moving: optimizer.init(start), best: start, lowest: T.scalar(Number.MAX_VALUE) },
  );
  const lossTrace: number[] = [];
  for (let step = 1; step <= steps; step++) {
    const value = trainer.step().item();
    if (!Number.isFinite(value)) throw new DivergenceError(step, `the loss is ${value}`);
    if (step % Math.ceil(steps / TRACE_POINTS) === 0) lossTrace.push(value);
    if (monitor.due()) await monitor.report({ phase: "training", step, steps, loss: value });
  }
  return { weights: trainer.state().best, diagnostics: { steps, lossTrace, warnings: [] } };
}
