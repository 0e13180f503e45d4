import {
  categorical,
  defineMethod,
  type Fitted,
  gaussian,
  OptionError,
  type Problem,
  type TrainedNetwork,
} from "@fsvi/model";
import {
  count,
  isTrained,
  networkSchema,
  positive,
  standardizeOption,
  watched,
} from "@fsvi/model/internal";
import { type InfiniteWidthOptions, nngpKernel, ntkKernel } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { factorAt } from "../common/expansion";
import { heuristicOption, type Link } from "../common/links";
import { posed, requireAtMost } from "../common/posed";
import {
  expansionFormat,
  type KernelDetails,
  kernelExpansion,
  settledBlock,
} from "../common/representation";
import { StandardKernel } from "../common/standard-kernel";
import { embedding, featureUnits, headFormat, onFeatures } from "./head";
import { calibratedLink, type Choice, search } from "./search";
import { trainedEnsemble, trainedEnsembleFormat } from "./trained-ensemble";

const tried = <Item extends z.ZodType>(item: Item, values: z.output<Item>[], what: string) =>
  z.array(item).min(1).default(values).describe(`${what} Every combination is tried.`);

const schema = z.strictObject({
  activations: tried(z.enum(["relu", "erf"]), ["relu", "erf"], "Of the hidden layers."),
  depths: tried(count.max(200), [1, 4, 16], "How many of those there are."),
  weightVariances: tried(positive, [1, 2, 4], "Of a weight, times its layer's inputs."),
  biasVariances: tried(z.number().min(0), [0.09, 1], "Of a bias."),
  readouts: tried(
    z.enum(["body", "plain"]),
    ["body"],
    "The last layer has those variances too, or 1 and 0.",
  ),
  convolutional: z
    .boolean()
    .default(false)
    .describe(
      "For images: 3 × 3 convolutions without pooling, at the cost of a dense layer for each pixel.",
    ),
  searchRows: count
    .max(3000)
    .default(500)
    .describe(
      "The most rows, chosen at random, on which the kernel, its scale and the noise are chosen.",
    ),
  probabilities: heuristicOption
    .default("argmax")
    .describe(
      "For classes: the chance that each output is the largest; a product over pairs; or a softmax, which ignores the variance.",
    ),
  temperature: positive
    .optional()
    .describe("What multiplies the variance in those. By default it is chosen as the kernel is."),
  trainingTime: z
    .number()
    .min(0)
    .optional()
    .describe(
      "In place of Bayes' rule: an ensemble of such networks after this much gradient flow, in units of 1 / Θ(x, x).",
    ),
  network: networkSchema
    .refine(isTrained, "expected a trained network")
    .optional()
    .describe(
      "A trained network, whose last hidden layer the kernel then reads in place of the inputs.",
    ),
  standardize: standardizeOption,
});

type Options = z.output<typeof schema>;

function designsOf(options: Options, { inputShape }: Problem): InfiniteWidthOptions[] {
  if (options.convolutional && inputShape.length < 3)
    throw new OptionError("convolutional needs images, and no network.");
  const image = options.convolutional ? (inputShape as [number, number, number]) : undefined;
  return options.activations.flatMap((activation) =>
    options.depths.flatMap((depth) =>
      options.weightVariances.flatMap((weightVariance) =>
        options.biasVariances.flatMap((biasVariance) =>
          options.readouts.map((readout) => ({
            activation,
            depth,
            weightVariance,
            biasVariance,
            readout,
            image,
          })),
        ),
      ),
    ),
  );
}

/** The chosen kernel at its scale, in the units of one output. */
function settled({ kernel, scale }: Choice, unit: number, make = nngpKernel): StandardKernel {
  const { type, variance, ...rest } = kernel.own.toJSON();
  return new StandardKernel(
    make({ ...rest, variance: ((variance as number) * scale * unit) / kernel.unit }),
    kernel.inputs,
    unit,
  );
}

/**
 * The Gaussian process of an infinitely wide network (Lee et al., 2018; Adlam, Lee, Xiao, Pennington and Snoek, 2020):
 * exact regression under `nngpKernel` of `@fsvi/priors`, and for classes regression on their indicators. The design,
 * scale and noise are those under which each row is best predicted from the others. Each design costs one
 * eigendecomposition of `searchRows`, and the posterior n³. To sample a softmax, give that kernel to `gpMcmc`.
 */
export const nngp = defineMethod<typeof schema, KernelDetails>({
  name: "nngp",
  summary: "The Gaussian process of an infinitely wide network",
  tasks: ["regression", "classification"],
  schema,
  format: [expansionFormat, headFormat, trainedEnsembleFormat],
  presets: {
    trained: { standardize: false },
    images: { depths: [1, 4], weightVariances: [2], biasVariances: [0.09] },
  },
  async fit(given, options, { key, monitor }): Promise<Fitted<KernelDetails>> {
    const body = options.network as TrainedNetwork | undefined;
    const { trainingTime } = options;
    const rows = given.x.shape[0];
    requireAtMost(
      trainingTime === undefined ? 10_000 : 4000,
      rows,
      "The rows of nngp",
      "Give its kernel to svgp or gp-cg.",
    );
    if (body && trainingTime !== undefined)
      throw new OptionError("trainingTime cannot be combined with a network.");
    const problem = body ? { ...featureUnits(given, body), x: embedding(body)(given.x) } : given;
    const candidates = designsOf(options, problem).map((design) => {
      const { kernel, x } = posed(problem, { kernel: nngpKernel(design) }, true);
      return { kernel, x };
    });
    // Features have no units, and one that is nearly dead must not be scaled up to the rest.
    const kernels = candidates.map(({ kernel }) => (body ? sharedScale(kernel) : kernel));
    const { x } = candidates[0];
    const { y, classes } = problem;
    const isShared = classes !== undefined || trainingTime !== undefined;
    const targets = T.expandDims(classes ? T.sub(y, 1 / y.shape[1]) : y, isShared ? 1 : 2);
    const some = T.slice(T.randomPermutation(key, rows), 0, Math.min(rows, options.searchRows));
    const choices = await watched(
      search(kernels, T.gather(x, some), T.gather(targets, some)),
      monitor,
    );

    const link: Link = classes
      ? calibratedLink(options.probabilities, choices[0], T.gather(y, some), options.temperature)
      : { type: "draws" };
    const units = problem.targets.scale.toArray<number[]>().map((scale) => scale ** 2);
    const blocks = () =>
      choices.map((choice, i) => {
        const kernel = settled(choice, units[i]);
        const ridge = T.scalar(choice.noiseVariance);
        return settledBlock(
          kernel,
          ridge,
          T.jit(() => T.solveTriangular(factorAt(kernel, x, ridge), T.gather(targets, i, 1)))(),
        );
      });
    const ensemble = (time: number) => {
      const [kernel, tangent] = [nngpKernel, ntkKernel].map((make) =>
        settled(choices[0], units[0], make),
      );
      return trainedEnsemble({
        kernel,
        tangent,
        x,
        y: T.squeeze(targets, 1),
        time: time / (T.mean(tangent.diagonal(x)).item() || 1),
        link,
      });
    };
    const own =
      trainingTime === undefined ? kernelExpansion(x, blocks(), link) : ensemble(trainingTime);
    return {
      representation: body ? onFeatures(body, own) : own,
      likelihood: classes ? categorical() : gaussian(),
      likelihoodParams: classes
        ? {}
        : {
            logNoise: T.log(
              T.tensor(units.map((_, i) => choices[i % choices.length].noiseVariance)),
            ),
          },
      diagnostics: { steps: kernels.length, lossTrace: [], warnings: [] },
    };
  },
});

function sharedScale({ own, inputs, unit }: StandardKernel): StandardKernel {
  const { type, lengthscale, ...rest } = own.toJSON();
  return new StandardKernel(
    nngpKernel({
      ...rest,
      lengthscale: T.sqrt(T.mean(T.square(T.tensor(lengthscale as number[])))).item(),
    }),
    inputs,
    unit,
  );
}
