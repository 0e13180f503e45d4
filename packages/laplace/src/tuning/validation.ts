// Tuning by how a predictive does on held-out rows, and perhaps on outliers.
import {
  type Latent,
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  type Problem,
  type Representation,
} from "@fsvi/model";
import {
  additiveNoise,
  mixed,
  drawOutliers,
  logPredictive,
  outliersOption,
  scoreHeldOut,
  type Work,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Observer, Rows } from "../curvature/directions";
import type { Start } from "../start";
import { bounded, learnsNoise, type Tunable } from "./evidence";

export const validationOptions = {
  validationLoss: z
    .enum(["nll", "brier"])
    .default("nll")
    .describe("What tuning by validation minimises on the held-out rows. brier is for classes."),
  outlierWeight: z
    .number()
    .min(0)
    .default(0)
    .describe(
      "λ. For classes, tuning by validation also rewards doubt on outliers, by this much; 0.25 to 0.5 is usual.",
    ),
  outlierLoss: z
    .enum(["entropy", "log-probability"])
    .default("entropy")
    .describe("That reward: the entropy, or the classes' mean log probability."),
  outliers: outliersOption,
};

type Options = z.output<z.ZodObject<typeof validationOptions>>;

export function requireSuitable(
  { validationLoss, outlierWeight }: Options,
  { task }: Likelihood,
): void {
  if (task === "regression" && (validationLoss === "brier" || outlierWeight > 0)) {
    throw new OptionError(
      `${outlierWeight > 0 ? "outlierWeight" : 'validationLoss: "brier"'} is for classes, but the task is regression.`,
    );
  }
}

/** The rows to score, and the loss of a latent at all of them. */
export interface Criterion {
  readonly x: Tensor;
  readonly gaussian: boolean;
  loss(latent: Latent, observer: Observer): Tensor;
}

export function criterionOf(
  problem: Problem,
  heldOut: Rows,
  options: Options,
  { likelihood, noise }: Observer,
  key: Key,
): Criterion {
  const rows = heldOut.x.shape[0];
  const y = T.cast(heldOut.y, "float64");
  const outliers =
    options.outlierWeight > 0 ? [drawOutliers(problem, options.outliers, rows, key)] : [];
  return {
    x: T.concat([T.cast(heldOut.x, "float64"), ...outliers]),
    gaussian: additiveNoise(likelihood, noise) !== undefined,
    loss(latent, observer) {
      if (likelihood.task === "regression")
        return T.neg(T.mean(logPredictive(latent, likelihood, observer.noise, y)));
      const logP = mixed(likelihood.logProbabilities(latent.mean));
      const familiar = T.slice(logP, 0, rows);
      const strange = T.slice(logP, rows, logP.shape[0]);
      const errors =
        options.validationLoss === "brier"
          ? T.square(T.sub(T.exp(familiar), y))
          : T.neg(T.mul(familiar, y));
      const loss = T.div(T.sum(errors), rows);
      if (outliers.length === 0) return loss;
      const doubt =
        options.outlierLoss === "entropy"
          ? T.neg(T.sum(T.mul(T.exp(strange), strange), 1))
          : strange;
      return T.sub(loss, T.mul(T.mean(doubt), options.outlierWeight));
    },
  };
}

/** Steps along a logarithm: a wide grid, since the loss may have flats and dips, and then halvings about the best. */
const WIDE = [-9, -6, -3, 3, 6, 9, 12];
const FINE = [1.5, 0.75, 0.4, 0.2];

/** Scales all the prior precisions together, and a learned noise, by a search along each in turn. */
export function* searchTunable(
  lossAt: (tunable: Tunable) => number,
  start: Tunable,
  observer: Observer,
  names: readonly (keyof Tunable)[] = learnsNoise(observer)
    ? ["logNoiseScale", "logPrecision"]
    : ["logPrecision"],
): Work<Tunable> {
  const stages = [WIDE, ...FINE.map((size) => [-size, size])].flatMap((offsets) =>
    names.map((name) => ({ name, offsets })),
  );
  let best = { tunable: start, loss: lossAt(start) };
  for (const [step, { name, offsets }] of stages.entries()) {
    const centre = best.tunable;
    for (const offset of offsets) {
      yield { phase: "tuning on held-out rows", step, steps: stages.length, loss: best.loss };
      const tunable = bounded({ ...centre, [name]: T.add(centre[name], offset) }, observer);
      const loss = lossAt(tunable);
      if (loss < best.loss) best = { tunable, loss };
    }
  }
  return best.tunable;
}

/** The evidence sees only rows that the network has fitted, so held-out ones may still raise the noise. */
export function calibratedNoise(
  representation: Representation,
  { heldOut, observer }: Start,
  noise: LikelihoodParams,
): LikelihoodParams {
  if (!heldOut || !learnsNoise(observer)) return noise;
  const rows = heldOut.x.shape[0];
  const batch = {
    x: heldOut.x,
    y: T.cast(heldOut.y, "float64"),
    weights: T.full([rows], 1 / rows),
    total: rows,
  };
  const latent: Representation["latent"] = (x, gaussian) =>
    T.treeMap((part) => T.cast(part, "float64"), representation.latent(x, gaussian));
  return scoreHeldOut({ ...representation, latent }, observer.likelihood, noise, batch).noise;
}
