import { describeComponent, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { FunctionPrior } from "./prior";

/** The normal distribution of a logarithm. */
interface NormalOptions {
  /** Its mean. The option that holds it gives the default. */
  mean?: number;
  /** Its variance. The option that holds it gives the default. */
  variance?: number;
}

/** Options of {@link hierarchicalGpPrior}: the priors of two log hyperparameters, in standardised units. */
export interface HierarchicalGpOptions {
  /** Of each input's lengthscale. Defaults to N(log √(2D), 1) for D inputs. Pixels share one. */
  logLengthscale?: NormalOptions;
  /** Of the kernel's variance. Defaults to N(0.1, 1), and for classification to N(log 8, 0.3). */
  logVariance?: NormalOptions;
}

const normal = z
  .strictObject({ mean: z.number().optional(), variance: z.number().min(0).optional() })
  .prefault({});
const schema = z.strictObject({ logLengthscale: normal, logVariance: normal });

const drawLogNormal = (mean: number, variance: number, size: number, key: Key) =>
  T.exp(T.add(T.mul(T.randomNormal(key, [size]), Math.sqrt(variance)), mean));

/**
 * Functions that each come from a Gaussian process with an RBF kernel of its own, whose hyperparameters
 * are log-normal (Tran, Rossi, Milios and Filippone, 2022). It is vague enough to need no fitting, and never
 * sees the targets. A draw at m inputs costs m³.
 */
export function hierarchicalGpPrior(options?: HierarchicalGpOptions): FunctionPrior {
  const parsed = parseOptions("hierarchicalGpPrior", schema, options);
  return {
    ...describeComponent("prior", "hierarchical-gp", parsed),
    isGaussian: false,
    async fit({ inputShape, latents, likelihood }) {
      const inputs = inputShape.reduce((a, b) => a * b);
      const {
        mean: logLengthscaleMean = Math.log(2 * inputs) / 2,
        variance: logLengthscaleVariance = 1,
      } = parsed.logLengthscale;
      const isClassification = likelihood.task === "classification";
      const { mean = isClassification ? Math.log(8) : 0.1, variance = isClassification ? 0.3 : 1 } =
        parsed.logVariance;

      function drawFunction(x: Tensor, key: Key): Tensor {
        const [lengthscaleKey, varianceKey, valueKey] = T.splitKey(key, 3);
        const lengthscaleCount = inputShape.length > 1 ? 1 : inputs;
        const lengthscales = drawLogNormal(
          logLengthscaleMean,
          logLengthscaleVariance,
          lengthscaleCount,
          lengthscaleKey,
        );
        const scaled = T.div(T.reshape(x, [x.shape[0], inputs]), lengthscales);
        const gram = T.exp(T.mul(T.squaredDistance(scaled, scaled), -0.5));
        const { factor } = T.choleskyWithJitter(T.addDiagonal(gram, 1e-6));
        const values = T.matmul(factor, T.randomNormal(valueKey, [x.shape[0], latents]));
        return T.mul(values, T.sqrt(drawLogNormal(mean, variance, 1, varianceKey)));
      }
      return {
        sample: (x, count, key) =>
          T.vmap((drawKey: Key) => drawFunction(x, drawKey))(T.splitKeys(key, count)),
      };
    },
  };
}
