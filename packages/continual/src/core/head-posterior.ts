// One head of a learner as an ordinary posterior, without the spare output of classification.
import { Approximation, createDesign, laplaceRepresentation } from "@fsvi/laplace/internal";
import {
  type Diagnostics,
  gaussianWeights,
  type Posterior,
  type Representation,
  type Weights,
  weightSamples,
} from "@fsvi/model";
import { getLastLayer, Model } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { type StructureName, structures } from "../curvature/structures";
import type { StateLayout } from "./layout";
import type { CommonOptions } from "./options";
import { buildMultiHeadNetwork, createLikelihood, type LearnerState } from "./state";
import { gatherOutputs } from "./weights";

/** On fewer rows than this, a network that nothing checks is usually far too sure. */
const FEW_ROWS = 200;

function warnOfFewRows(diagnostics: Diagnostics, rows: number): Diagnostics {
  if (rows >= FEW_ROWS) return diagnostics;
  const warning =
    `This head has learned from only ${rows} ${rows === 1 ? "row" : "rows"}, and a learner does not check its error bars on held-out rows. ` +
    `Under ${FEW_ROWS} rows it is often far too sure. While you can keep all the rows, fit auto or gp to them instead.`;
  return { ...diagnostics, warnings: [...diagnostics.warnings, warning] };
}

export function buildHeadPosterior(
  method: string,
  state: LearnerState,
  head: number,
  layout: StateLayout,
  options: CommonOptions & { predictiveSamples?: number },
): Posterior {
  const { inputShape, inputs, posterior, key, diagnostics } = state;
  const { classes, targets, likelihoodParams } = state.heads[head];
  const { predictiveSamples: samples = 100 } = options;
  const network = buildMultiHeadNetwork(options.network, inputShape, state.heads);
  const units = { inputShape, inputs, targets, classes };

  const outputs = Array.from({ length: targets.scale.size }, (_, i) => i);
  const architecture = options.network.build(inputShape, outputs.length);
  const { name: lastName } = getLastLayer(architecture).layer;
  const dropSpareOutput = (headWeights: Weights) => ({
    ...headWeights,
    [lastName]: gatherOutputs(headWeights[lastName], outputs),
  });
  const selectWeights = (weights: Weights) =>
    dropSpareOutput(network.getHeadWeights(weights, head));

  function representMeanField(logVariance: Weights): Representation {
    const headQ =
      posterior.finished?.[head] ??
      network.getHeadMeanField({ mean: posterior.mean, logVariance }, head);
    const q = {
      mean: dropSpareOutput(headQ.mean),
      logVariance: dropSpareOutput(headQ.logVariance),
    };
    return gaussianWeights(architecture, q, { linearized: false, samples, key });
  }

  function representLaplace(structureName: StructureName): Representation {
    const structure = structures[structureName];
    const design = createDesign(architecture, structure.choices);
    const rows = state.heads.reduce((sum, each) => sum + each.rows, 0);
    const predictiveHead = { head, view: design.view, selectWeights, rows };
    const approximation = new Approximation({
      design,
      weights: selectWeights(posterior.mean),
      sums: structure.toLaplaceSums(network, posterior.curvature, predictiveHead),
      rows,
      hyperparameters: {
        logPrecision: T.reshape(T.log(posterior.precision as T.Tensor), [1]),
        logGain: T.scalar(0),
      },
    });
    return laplaceRepresentation(units, {
      approximation,
      link: { predictive: "probit", samples, key },
    });
  }

  function represent(): Representation {
    if (posterior.logVariance) return representMeanField(posterior.logVariance);
    if (layout.curvature?.linearized) return representLaplace(layout.curvature.structure);
    return weightSamples(architecture, T.treeStack([selectWeights(posterior.mean)]));
  }

  const model = new Model({
    method,
    units,
    likelihood: createLikelihood({ classes }, options.noiseVariance),
    likelihoodParams,
    diagnostics: warnOfFewRows(diagnostics, state.heads[head].rows),
    representation: represent(),
  });
  return model.toPosterior();
}
