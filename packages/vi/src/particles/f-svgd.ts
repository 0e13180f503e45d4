import { defineMethod, type FitContext, type Fitted, OptionError, type Problem } from "@fsvi/model";
import { networkPresets, setUpNetwork } from "@fsvi/model/authoring";
import type { FittedPrior } from "@fsvi/priors";
import { contextSchema, priorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { addDiagnostics, describeKernels } from "../common/diagnostics";
import { drawCyclicIndices, flattenRows } from "../common/tensors";
import { gaussianEnergy } from "../divergences/gaussian-energy";
import { fitParticles, particleOptions, type ParticleStep } from "./fit";
import { particleDirections } from "./flows";

const schema = z.strictObject({
  ...particleOptions,
  prior: priorSchema
    .prefault("network")
    .describe(
      "Any prior. One that is not Gaussian is approximated by the Gaussian with the mean and covariance of its draws.",
    ),
  context: contextSchema
    .prefault({ type: "mixed", samplers: [{ type: "data", noise: 0.1 }, "box"] })
    .describe(
      "Draws the context points: unlabelled inputs at which the functions also repel each other.",
    ),
  contextPoints: z
    .int()
    .positive()
    .max(2000)
    .default(32)
    .describe("The context points drawn at each step."),
  priorPoints: z
    .int()
    .positive()
    .max(2000)
    .default(4)
    .describe(
      "At how many inputs each step evaluates the prior: half from the batch, and half context points.",
    ),
  priorSamples: z
    .int()
    .positive()
    .min(2)
    .default(40)
    .describe(
      "k, the draws at each step from a prior that is not Gaussian. It must exceed the prior's points times its outputs.",
    ),
  priorOutputs: z
    .int()
    .positive()
    .default(8)
    .describe(
      "The most outputs at which a prior that is not Gaussian is evaluated. With more, each step picks this many at random.",
    ),
  jitter: z
    .number()
    .positive()
    .default(1e-3)
    .describe("Added to the diagonal of the prior's covariance."),
});

type Options = z.output<typeof schema>;

/**
 * −log p(f) under the prior, summed over the particles. A prior that is not Gaussian is replaced by
 * the Gaussian with the moments of its draws.
 *
 * @param functions - The particles' values at `x`, as particles × points × outputs.
 * @param normalize - What was applied to `functions`, and so is applied to the prior's draws too.
 */
export function priorEnergy(
  prior: FittedPrior,
  functions: Tensor,
  x: Tensor,
  options: Pick<Options, "priorSamples" | "priorOutputs" | "jitter">,
  key: Key,
  normalize = (draws: Tensor) => draws,
): Tensor {
  const { priorSamples, priorOutputs, jitter } = options;
  if (prior.covariance) return gaussianEnergy(functions, prior.covariance(x), jitter);

  const [drawKey, outputKey] = T.splitKey(key);
  const outputs = functions.shape[2];
  const selectOutputs = (values: Tensor) =>
    outputs > priorOutputs
      ? T.gather(values, drawCyclicIndices(outputKey, outputs, priorOutputs), 2)
      : values;
  const draws = flattenRows(selectOutputs(normalize(prior.sample(x, priorSamples, drawKey))));
  if (draws.shape[1] >= priorSamples)
    throw new OptionError(
      `priorSamples must exceed the ${draws.shape[1]} values that the prior sees. Raise it, or lower priorPoints.`,
    );
  const mean = T.mean(draws, 0);
  const covariance = T.div(T.gram(T.transpose(T.sub(draws, mean))), priorSamples - 1);
  const centered = T.sub(flattenRows(selectOutputs(functions)), mean);
  return gaussianEnergy(T.expandDims(centered, -1), T.expandDims(covariance, 0), jitter);
}

/**
 * The positions, among the batch and then the context points, at which the prior is evaluated. They
 * are random, since one batch may be all the data, and a sampler may list its kinds of points in turn.
 */
function drawPriorIndices(batchRows: number, options: Options, key: Key): Tensor {
  const { priorPoints, contextPoints } = options;
  const batchCount = Math.min(Math.floor(priorPoints / 2), batchRows);
  const contextCount = Math.min(priorPoints - batchCount, contextPoints);
  const [batchKey, contextKey] = T.splitKey(key);
  const batchIndices = drawCyclicIndices(batchKey, batchRows, batchCount);
  const contextIndices = drawCyclicIndices(contextKey, contextPoints, contextCount);
  return T.concat([batchIndices, T.add(contextIndices, batchRows)]);
}

async function fitFunctionParticles(
  problem: Problem,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const setup = setUpNetwork(problem, options.network);
  const { architecture, likelihood } = setup;
  const drawPoints = options.context.bind(problem);
  const [priorKey, fitKey] = T.splitKey(key);
  const prior = await options.prior.fit(problem, { key: priorKey, monitor, architecture });

  // Shifting all logits changes no prediction, so it must not count as a difference between
  // particles. A Gaussian prior fixes the shift by itself.
  const hasFreeShift =
    likelihood.task === "classification" && architecture.outputs > 1 && !prior.covariance;
  const normalize = (outputs: Tensor) => (hasFreeShift ? T.logSoftmax(outputs) : outputs);

  function computeAscent(step: ParticleStep) {
    const { batch, contextX, outputs, logLikelihood, pullback } = step;
    const [indexKey, drawKey] = T.splitKey(step.key);
    const x = T.concat([T.cast(batch.x, "float64"), contextX as Tensor]);
    const priorIndices = drawPriorIndices(batch.weights.size, options, indexKey);
    const priorX = T.gather(x, priorIndices);
    const logPosterior = (f: Tensor) => {
      const priorF = T.cast(T.gather(f, priorIndices, 1), "float64");
      const energy = priorEnergy(prior, priorF, priorX, options, drawKey, normalize);
      return T.sub(logLikelihood(f), T.cast(energy, f.dtype));
    };

    const [functions, pullbackToOutputs] = T.vjp(normalize, outputs);
    const scores = flattenRows(T.grad(logPosterior)(functions));
    const directions = particleDirections(options.flow, flattenRows(functions), scores);
    return pullback(pullbackToOutputs(T.reshape(directions, functions.shape)));
  }

  const drawContext = (stepKey: Key) => drawPoints(stepKey, options.contextPoints);
  const update = { drawContext, computeAscent };
  const fitted = await fitParticles(setup, update, options, { key: fitKey, monitor });
  return addDiagnostics(fitted, { priorKernels: describeKernels(prior) });
}

/**
 * Function-space particle optimisation (Wang, Ren, Zhu and Zhang, 2019). The particles are n
 * networks, which repel each other by their outputs F at a batch and some unlabelled inputs. Each
 * moves by
 *
 * ```math
 * \theta_i \leftarrow \theta_i + \epsilon\, J_i^\top u_i, \qquad
 * G_i = \nabla_{F_i} \Big[\tfrac{N}{B} \sum_b \log p(y_b \mid F_{ib}) + \log p(F_i[P])\Big],
 * ```
 *
 * where u is {@link particleDirections} of F and G, and P is a few of the inputs. So the prior is
 * weak, and few particles underestimate the epistemic uncertainty; each particle's learned noise
 * supplies the rest. A step costs a forward and a backward pass for each particle.
 */
export const fSvgd = defineMethod({
  name: "f-svgd",
  summary: "Function-space particles: networks that repel each other's predictions",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    ...networkPresets,
    images: {
      ...networkPresets.images,
      steps: 2000,
      particles: 5,
      context: "augmented",
      contextPoints: 16,
    },
  },
  fit: fitFunctionParticles,
});
