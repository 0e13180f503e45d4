// One head of a learner as a posterior like any other.
import { Approximation, designOf, laplaceRepresentation } from "@fsvi/laplace/internal";
import {
  gaussianWeights,
  type Posterior,
  type Representation,
  type Weights,
  weightSamples,
} from "@fsvi/model";
import { lastLayer, posteriorOf, stackTrees } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { structures } from "../curvature/structures";
import { outputsOf } from "./heads";
import type { CommonOptions } from "./options";
import type { Holdings } from "./rule";
import { headsOf, likelihoodOf, type State } from "./state";

export function headPosterior(
  name: string,
  state: State,
  position: number,
  { curvature }: Holdings,
  {
    network,
    noiseVariance,
    predictiveSamples: samples = 100,
  }: CommonOptions & { predictiveSamples?: number },
): Posterior {
  const { inputShape, inputs, belief, key, diagnostics } = state;
  const { classes, targets, noise } = state.heads[position];
  const heads = headsOf(network, inputShape, state.heads);
  const units = { inputShape, inputs, targets, classes };

  const outputs = Array.from({ length: targets.scale.size }, (_, i) => i);
  const architecture = network.build(inputShape, outputs.length);
  const last = lastLayer(architecture).name;
  const withoutSpare = (own: Weights) => ({ ...own, [last]: outputsOf(own[last], outputs) });
  const shown = (all: Weights) => withoutSpare(heads.of(all, position));

  function represent(): Representation {
    if (belief.logVariance) {
      const q =
        belief.finished?.[position] ??
        heads.fieldOf({ mean: belief.mean, logVariance: belief.logVariance }, position);
      const field = { mean: withoutSpare(q.mean), logVariance: withoutSpare(q.logVariance) };
      return gaussianWeights(architecture, field, { linearized: false, samples, key });
    }
    if (!curvature?.predicts) return weightSamples(architecture, stackTrees([shown(belief.mean)]));
    const structure = structures[curvature.structure];
    const design = designOf(architecture, structure.choices);
    const rows = state.heads.reduce((total, head) => total + head.rows, 0);
    const approximation = new Approximation({
      design,
      weights: shown(belief.mean),
      sums: structure.sums(heads, belief.curvature, {
        head: position,
        view: design.view,
        shown,
        rows,
      }),
      rows,
      hyperparameters: {
        logPrecision: T.reshape(T.log(belief.precision as T.Tensor), [1]),
        logGain: T.scalar(0),
      },
    });
    return laplaceRepresentation(units, {
      approximation,
      link: { predictive: "probit", samples, key },
    });
  }
  return posteriorOf({
    method: name,
    units,
    likelihood: likelihoodOf({ classes }, noiseVariance),
    likelihoodParams: noise,
    diagnostics,
    representation: represent(),
  });
}
