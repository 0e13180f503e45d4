import {
  categorical,
  defineMethod,
  type Fitted,
  gaussian,
  type LikelihoodParams,
  OptionError,
  type Problem,
  type Representation,
  type TrainedNetwork,
} from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import { nngpKernel, ntkKernel } from "@fsvi/priors";
import { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { createFixedBlock } from "../common/blocks";
import { factorGram } from "../common/expansion";
import type { KernelDetails } from "../common/kernel-details";
import { requireAtMost } from "../common/limits";
import type { Link } from "../common/links";
import { prepareGpProblem } from "../common/problem";
import { expansionFormat, kernelExpansion } from "../common/representation";
import { flattenRows, sampleIndices } from "../common/rows";
import { describeUnusedOption } from "../common/warnings";
import { attachHead, compileFeatureExtractor, headFormat, useFeatureUnits } from "./head";
import { DEFAULT_PROBABILITIES, listDesigns, type NngpOptions, nngpSchema } from "./options";
import { calibrateTemperature, type KernelChoice, searchKernels } from "./search";
import { trainedEnsemble, trainedEnsembleFormat } from "./trained-ensemble";

const MAX_ROWS = 10_000;

/** An ensemble needs an eigendecomposition, where the posterior needs only a Cholesky factor. */
const MAX_ENSEMBLE_ROWS = 4000;

/** Replaces the lengthscales of the inputs by their root mean square. */
function shareLengthscale(kernel: StandardKernel): StandardKernel {
  const { type, lengthscale: lengthscales, ...design } = kernel.userKernel.toJSON();
  const lengthscale = T.sqrt(T.mean(T.square(T.tensor(lengthscales as number[])))).item();
  return new StandardKernel(
    nngpKernel({ ...design, lengthscale }),
    kernel.inputScaling,
    kernel.varianceUnit,
  );
}

/** One kernel for each design, scaled to the data. */
function buildKernels(problem: Problem, options: NngpOptions): StandardKernel[] {
  const kernels = listDesigns(options, problem.inputShape).map(
    (design) => prepareGpProblem(problem, { kernel: nngpKernel(design) }, true).kernel,
  );
  // A network's features have no units, and one that is nearly dead must not be scaled up to the rest.
  return options.network ? kernels.map(shareLengthscale) : kernels;
}

/** The chosen design at its chosen scale, in the units of an output whose standard deviation was `targetScale`. */
function scaleChoice(
  { kernel, scale }: KernelChoice,
  targetScale: number,
  createKernel = nngpKernel,
): StandardKernel {
  const unit = targetScale ** 2;
  const { type, variance: searchVariance, ...design } = kernel.userKernel.toJSON();
  const variance = ((searchVariance as number) * scale * unit) / kernel.varianceUnit;
  return new StandardKernel(createKernel({ ...design, variance }), kernel.inputScaling, unit);
}

/** A regression for each group of targets, with the kernel and noise that the search chose for it. */
interface Regressions {
  readonly x: Tensor;
  /** n × groups × columns. */
  readonly targets: Tensor;
  readonly targetScales: ArrayLike<number>;
  readonly choices: readonly KernelChoice[];
  readonly link: Link;
}

function buildPosterior(regressions: Regressions): Representation<KernelDetails> {
  const { x, targets, targetScales, choices, link } = regressions;
  const blocks = choices.map((choice, group) => {
    const kernel = scaleChoice(choice, targetScales[group]);
    const ridge = T.scalar(choice.noiseVariance);
    const whitenTargets = T.jit(() =>
      T.solveTriangular(factorGram(kernel, x, ridge), T.gather(targets, group, 1)),
    );
    return createFixedBlock(kernel, ridge, whitenTargets());
  });
  return kernelExpansion(x, blocks, link);
}

/** The targets must be a single group. */
function buildEnsemble(
  { x, targets, targetScales, choices, link }: Regressions,
  trainingTime: number,
): Representation<KernelDetails> {
  const kernel = scaleChoice(choices[0], targetScales[0], nngpKernel);
  const tangent = scaleChoice(choices[0], targetScales[0], ntkKernel);
  const meanTangent = T.mean(tangent.diagonal(x)).item() || 1;
  const time = trainingTime / meanTangent;
  return trainedEnsemble({ kernel, tangent, x, y: T.squeeze(targets, 1), time, link });
}

/** The Gaussian likelihood's parameters. There is one choice for each output, or one for all. */
function collectNoise(choices: readonly KernelChoice[], outputs: number): LikelihoodParams {
  const variances = Array.from(
    { length: outputs },
    (_, output) => (choices[output] ?? choices[0]).noiseVariance,
  );
  return { logNoise: T.log(T.tensor(variances)) };
}

function warnOfClassificationOptions({ probabilities, temperature }: NngpOptions): string[] {
  const unused: string[] = [];
  if (probabilities !== DEFAULT_PROBABILITIES) unused.push("probabilities");
  if (temperature !== undefined) unused.push("temperature");
  return unused.map((option) => describeUnusedOption(option, "in regression"));
}

/**
 * The Gaussian process of an infinitely wide network (Lee et al., 2018; Adlam, Lee, Xiao, Pennington and Snoek, 2020):
 * exact regression under `nngpKernel` of `@fsvi/priors`, and for classification, regression on the class indicators.
 * The design, scale and noise variance are chosen by leave-one-out cross-validation. Each design costs one
 * eigendecomposition of `searchRows` rows, and the posterior n³. To sample under a softmax likelihood, give that
 * kernel to `gpMcmc`.
 */
export const nngp = defineMethod<typeof nngpSchema, KernelDetails>({
  name: "nngp",
  summary: "The Gaussian process of an infinitely wide network",
  tasks: ["regression", "classification"],
  schema: nngpSchema,
  format: [expansionFormat, headFormat, trainedEnsembleFormat],
  presets: {
    trained: { standardize: false },
    images: { depths: [1, 4], weightVariances: [2], biasVariances: [0.09] },
  },
  async fit(inputProblem, options, { key, monitor }): Promise<Fitted<KernelDetails>> {
    const network = options.network as TrainedNetwork | undefined;
    const { trainingTime } = options;
    const isEnsemble = trainingTime !== undefined;
    const isClassification = inputProblem.classes !== undefined;
    const [rows, outputs] = inputProblem.y.shape;
    const maxRows = isEnsemble ? MAX_ENSEMBLE_ROWS : MAX_ROWS;
    requireAtMost(maxRows, rows, "The rows of nngp", "Give its kernel to svgp or gp-cg.");
    if (network && isEnsemble)
      throw new OptionError("trainingTime cannot be combined with a network.");

    let problem = inputProblem;
    if (network) {
      const features = compileFeatureExtractor(network)(problem.x);
      problem = { ...useFeatureUnits(problem, network), x: features };
    }
    const x = flattenRows(problem.x);
    const centeredY = isClassification ? T.sub(problem.y, 1 / outputs) : problem.y;
    // Classes, and the outputs of an ensemble, are one group with one kernel. Otherwise each output is its own group.
    const targets = T.expandDims(centeredY, isClassification || isEnsemble ? 1 : 2);

    const kernels = buildKernels(problem, options);
    const subset = sampleIndices(key, rows, options.searchRows);
    const search = searchKernels(kernels, T.gather(x, subset), T.gather(targets, subset));
    const choices = await runWork(search, monitor);

    let link: Link = { type: "draws" };
    if (isClassification) {
      const type = options.probabilities;
      const temperature =
        options.temperature ?? calibrateTemperature(type, choices[0], T.gather(problem.y, subset));
      link = { type, noiseVariance: choices[0].noiseVariance, temperature };
    }
    const regressions = { x, targets, targetScales: problem.targets.scale.data(), choices, link };
    const head = isEnsemble
      ? buildEnsemble(regressions, trainingTime)
      : buildPosterior(regressions);
    return {
      representation: network ? attachHead(network, head) : head,
      likelihood: isClassification ? categorical() : gaussian(),
      likelihoodParams: isClassification ? {} : collectNoise(choices, outputs),
      diagnostics: {
        steps: kernels.length,
        lossTrace: [],
        warnings: isClassification ? [] : warnOfClassificationOptions(options),
      },
    };
  },
});
