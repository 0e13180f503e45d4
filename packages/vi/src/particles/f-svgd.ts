import { defineMethod, OptionError } from "@fsvi/model";
import { count, networkPresets, positive, setUpNetwork } from "@fsvi/model/internal";
import type { FittedPrior } from "@fsvi/priors";
import { contextSchema, priorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { gaussianEnergy } from "../gaussian-energy";
import { particleDirections } from "./flows";
import { fitSwarm, particleOptions } from "./swarm";

const schema = z.strictObject({
  ...particleOptions,
  prior: priorSchema
    .prefault("network")
    .describe(
      "Any prior. One that is not Gaussian stands in as the Gaussian with the moments of its draws.",
    ),
  context: contextSchema
    .prefault({ type: "mixed", samplers: [{ type: "data", noise: 0.1 }, "box"] })
    .describe("Unlabelled inputs, at which the functions repel each other too."),
  contextPoints: count.max(2000).default(32).describe("How many of those each step draws."),
  priorPoints: count
    .max(2000)
    .default(4)
    .describe(
      "How many inputs of a step the prior sees: half from the batch, and half unlabelled.",
    ),
  priorSamples: count
    .min(2)
    .default(40)
    .describe("k, its draws at each step. There must be more than its points times its outputs."),
  priorOutputs: count
    .default(8)
    .describe("With more outputs than this, such a prior sees a random few at each step."),
  jitter: positive.default(1e-3).describe("Added to the diagonal of the prior's covariance."),
});

type Options = z.output<typeof schema>;

const flat = (f: Tensor) => T.reshape(f, [f.shape[0], -1]);

/** −log p of functions at a few inputs, summed over them. `normalized` maps the prior's draws as the functions were. */
export function priorEnergy(
  prior: FittedPrior,
  f: Tensor,
  x: Tensor,
  options: Pick<Options, "priorSamples" | "priorOutputs" | "jitter">,
  key: Key,
  normalized = (own: Tensor) => own,
): Tensor {
  if (prior.covariance) return gaussianEnergy(f, prior.covariance(x), options.jitter);
  const [drawKey, outputKey] = T.splitKey(key);
  const outputs = f.shape[2];
  const some = (all: Tensor) =>
    flat(
      outputs > options.priorOutputs
        ? T.gather(all, T.slice(randomRotation(outputKey, outputs), 0, options.priorOutputs), 2)
        : all,
    );
  const draws = some(normalized(prior.sample(x, options.priorSamples, drawKey)));
  if (draws.shape[1] >= options.priorSamples)
    throw new OptionError(
      `priorSamples must exceed the ${draws.shape[1]} values that the prior sees. Raise it, or lower priorPoints.`,
    );
  const centre = T.mean(draws, 0);
  const covariance = T.div(T.gram(T.transpose(T.sub(draws, centre))), options.priorSamples - 1);
  return gaussianEnergy(
    T.expandDims(T.sub(some(f), centre), -1),
    T.expandDims(covariance, 0),
    options.jitter,
  );
}

/** 0, 1, 2… from a random start, wrapping round. Unlike a permutation it can be traced. */
function randomRotation(key: Key, length: number): Tensor {
  const shifted = T.add(T.arange(length), T.randomInt(key, length, []));
  return T.where(T.less(shifted, length), shifted, T.sub(shifted, length));
}

/**
 * Function-space particle optimisation (Wang, Ren, Zhu and Zhang, 2019). The particles are n networks,
 * which repel each other by their outputs F at a batch and some unlabelled inputs. Each moves by
 *
 * ```math
 * \theta_i \leftarrow \theta_i + \epsilon\, J_i^\top u_i, \qquad
 * G_i = \nabla_{F_i} \Big[\tfrac{N}{B} \sum_b \log p(y_b \mid F_{ib}) + \log p(F_i[P])\Big],
 * ```
 *
 * where u is {@link particleDirections} of F and G, and P is a few of the inputs. So the prior is weak,
 * and with few particles the spread is too small; each particle's own noise supplies the rest. A step
 * costs a forward and a backward pass for each.
 */
export const fSvgd = defineMethod({
  name: "f-svgd",
  summary: "Networks that move together and repel each other's predictions",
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
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const { architecture, likelihood } = setup;
    const drawContext = options.context.bind(problem);
    const [priorKey, fitKey] = T.splitKey(key);
    const prior = await options.prior.fit(problem, { key: priorKey, monitor, architecture });
    // A shift of all logits changes nothing, and must not count as a difference. A Gaussian prior pins it down itself.
    const isShiftFree =
      likelihood.task === "classification" && architecture.outputs > 1 && !prior.covariance;
    const normalized = (f: Tensor) => (isShiftFree ? T.logSoftmax(f) : f);

    const fitted = await fitSwarm(
      setup,
      {
        further: (_, stepKey) => drawContext(stepKey, options.contextPoints),
        ascent({ batch, further, f: outputs, logLikelihood, pullback, key: stepKey }) {
          const rows = batch.weights.size;
          const x = T.concat([T.cast(batch.x, "float64"), further as Tensor]);
          const labelled = Math.min(options.priorPoints >> 1, rows);
          const unlabelled = Math.min(options.priorPoints - labelled, options.contextPoints);
          const [pickKey, drawKey] = T.splitKey(stepKey);
          // Picked at random, since one batch may be all the data, and a sampler may list its kinds in turn.
          const places = T.concat(
            T.splitKey(pickKey).map((k, i) =>
              T.add(
                T.slice(
                  randomRotation(k, i ? options.contextPoints : rows),
                  0,
                  i ? unlabelled : labelled,
                ),
                i * rows,
              ),
            ),
          );
          const [f, throughNormalization] = T.vjp(normalized, outputs);
          const logPosterior = (at: Tensor) => {
            const energy = priorEnergy(
              prior,
              T.cast(T.gather(at, places, 1), "float64"),
              T.gather(x, places),
              options,
              drawKey,
              normalized,
            );
            return T.sub(logLikelihood(at), T.cast(energy, at.dtype));
          };
          return pullback(
            throughNormalization(
              T.reshape(
                particleDirections(options.flow, flat(f), flat(T.grad(logPosterior)(f))),
                f.shape,
              ),
            ),
          );
        },
      },
      options,
      { key: fitKey, monitor },
    );
    return {
      ...fitted,
      diagnostics: {
        ...fitted.diagnostics,
        priorKernels: prior.kernels?.map((kernel) => kernel.toJSON()),
      },
    };
  },
});
