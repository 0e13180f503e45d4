import { component, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { FunctionPrior } from "./prior";

/** Options of {@link hierarchicalGpPrior}: the Gaussians of two logarithms, in standardised units. */
export interface HierarchicalGpOptions {
  /** Of each input's lengthscale. Defaults to N(log √(2D), 1) for D inputs. Pixels share one. */
  logLengthscale?: { mean?: number; variance?: number };
  /** Of the kernel's variance. Defaults to N(0.1, 1), and for classes to N(log 8, 0.3). */
  logVariance?: { mean?: number; variance?: number };
}

const normal = z
  .strictObject({ mean: z.number().optional(), variance: z.number().min(0).optional() })
  .prefault({});
const schema = z.strictObject({ logLengthscale: normal, logVariance: normal });

const logNormal = (mean: number, variance: number, size: number, key: Key) =>
  T.exp(T.add(T.mul(T.randomNormal(key, [size]), Math.sqrt(variance)), mean));

/**
 * Functions that each come from a Gaussian process with an RBF kernel of its own, whose hyperparameters
 * are log-normal (Tran, Rossi, Milios and Filippone, 2022). It is vague enough to need no fitting, and never
 * sees the targets. A draw at m inputs costs m³.
 */
export function hierarchicalGpPrior(options?: HierarchicalGpOptions): FunctionPrior {
  const parsed = parseOptions("hierarchicalGpPrior", schema, options);
  return {
    ...component("prior", "hierarchical-gp", parsed),
    isGaussian: false,
    async fit({ inputShape, latents, likelihood }) {
      const inputs = inputShape.reduce((a, b) => a * b);
      const { mean: lengthMean = Math.log(2 * inputs) / 2, variance: lengthSpread = 1 } =
        parsed.logLengthscale;
      const usual = likelihood.task === "classification" ? [Math.log(8), 0.3] : [0.1, 1];
      const { mean = usual[0], variance = usual[1] } = parsed.logVariance;
      const drawAt = (x: Tensor) => (key: Key) => {
        const [lengthKey, sizeKey, valueKey] = T.splitKey(key, 3);
        const scaled = T.div(
          T.reshape(x, [x.shape[0], inputs]),
          logNormal(lengthMean, lengthSpread, inputShape.length > 1 ? 1 : inputs, lengthKey),
        );
        const { factor } = T.choleskyWithJitter(
          T.addDiagonal(T.exp(T.mul(T.squaredDistance(scaled, scaled), -0.5)), 1e-6),
        );
        return T.mul(
          T.matmul(factor, T.randomNormal(valueKey, [x.shape[0], latents])),
          T.sqrt(logNormal(mean, variance, 1, sizeKey)),
        );
      };
      return { sample: (x, count, key) => T.vmap(drawAt(x))(T.splitKeys(key, count)) };
    },
  };
}
