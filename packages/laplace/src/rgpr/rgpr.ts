import { adam, defineMethod, OptionError } from "@fsvi/model";
import { positive, byChunks, watched, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { approximate, fittedOf, laplaceOptions, requireOptions } from "../approximate";
import type { Observer } from "../curvature/directions";
import { laplaceFormat } from "../posterior/format";
import { latentOf } from "../posterior/links";
import { type State, withVariance } from "../posterior/representation";
import { startFrom, startPresets, tooFewRows, warned } from "../start";
import { type Criterion, criterionOf } from "../tuning/validation";
import { measureResidual, type Residual, unitVariances } from "./residual";

const schema = z.strictObject({
  ...laplaceOptions,
  residualScale: positive
    .default(1e-3)
    .describe("s², of the residual at each layer, before tuning."),
  residualReach: positive
    .default(1)
    .describe("ρ: the training deviations of an activation that count as a distance of 1."),
  tuneResidual: z
    .boolean()
    .default(true)
    .describe(
      "Fits each layer's s² to the held-out rows, and with an outlierWeight to outliers too.",
    ),
});

/** A scale falls by at most e¹⁰ in these steps, so some residual always remains. */
const STEPS = 100;
const RATE = 0.1;

/** The base posterior is fixed, so its moments are found once. */
function* tuned(
  { approximation, link }: State,
  residual: Residual,
  criterion: Criterion,
  observer: Observer,
): Work<Residual> {
  const network = {
    architecture: approximation.parts.design.view.architecture,
    weights: approximation.parts.weights,
  };
  const cache = T.jit((x: Tensor) => ({
    moments: approximation.moments(x),
    units: unitVariances(network, residual, x),
  }));
  const { moments, units } = byChunks(criterion.x, approximation.rowCost, cache);
  const linearized =
    link.predictive === "network" ? { ...link, predictive: "sampled" as const } : link;
  const loss = (logScales: Tensor) =>
    criterion.loss(
      latentOf(
        withVariance(moments, T.matmul(units, T.exp(logScales))),
        linearized,
        criterion.gaussian,
      ),
      observer,
    );
  const optimizer = adam({ learningRate: RATE });
  const descent = T.stateful(
    (state) => [optimizer.update(state, T.grad(loss)(state.params)), null],
    optimizer.init(residual.logScales),
  );
  for (let step = 0; step < STEPS; step++) {
    yield { phase: "tuning the residual", step, steps: STEPS };
    descent.step();
  }
  return { ...residual, logScales: descent.state().params };
}

/**
 * {@link laplace} with a ReLU-GP residual (Kristiadi, Hein and Hennig, 2021). Each output gains an
 * independent zero-mean process on the standardised activations z of each layer, whose variance is
 *
 * ```math
 * v(x) = \sum_l s_l^2 \operatorname{mean}_i \frac{|z_{l,i}(x)|^3}{3}.
 * ```
 *
 * The mean is untouched. Far from the data v outgrows any logit of a ReLU network, so under the probit
 * predictive all classes become equally likely, which a Laplace approximation alone does not ensure.
 * It adds one pass over the data, and little to a prediction.
 */
export const rgpr = defineMethod({
  name: "rgpr",
  summary: "A Laplace approximation that grows unsure far from the data",
  tasks: ["regression", "classification"],
  schema,
  presets: startPresets,
  format: laplaceFormat,
  async fit(problem, options, { key, monitor }) {
    requireOptions(problem, options);
    if (options.predictive === "map")
      throw new OptionError('rgpr only adds spread, which predictive: "map" ignores.');
    const [trainKey, fitKey, outlierKey] = T.splitKey(key, 3);
    const start = await startFrom(
      problem,
      options,
      { key: trainKey, monitor },
      options.tuneResidual || options.tune === "validation",
    );
    const base = await approximate(problem, start, options, { key: fitKey, monitor });
    const observer = { likelihood: problem.likelihood, noise: base.noise };

    let residual = await watched(
      measureResidual(start, start.training.x, {
        scale: options.residualScale,
        reach: options.residualReach,
      }),
      monitor,
    );
    let { diagnostics } = base;
    if (options.tuneResidual && start.heldOut) {
      residual = await watched(
        tuned(
          base.state,
          residual,
          criterionOf(problem, start.heldOut, options, observer, outlierKey),
          observer,
        ),
        monitor,
      );
    } else if (options.tuneResidual) {
      diagnostics = warned(diagnostics, tooFewRows("residualScale was not tuned"));
    }
    return fittedOf(problem, start, {
      ...base,
      state: { ...base.state, residual, logEvidence: undefined },
      diagnostics,
    });
  },
});
