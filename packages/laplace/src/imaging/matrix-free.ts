// For large images: products with the covariance of the measurements, K = I + A J Σ Jᵀ Aᵀ / σ², and nothing stored.
import { count, positive, solve, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { total } from "../jacobian/factors";
import { nystrom, preconditioner } from "../products/low-rank";
import { inColumns } from "../products/tangents";
import { totalVariation } from "./deep-image-prior";
import { covariancesOf, type Hyperparameters, mixed, scatterOf } from "./filter-prior";
import { type Linearization, lowRank } from "./linearization";
import type { Route } from "./route";

export const matrixFreeOptions = {
  samples: count.default(256),
  probes: count.default(8),
  tolerance: positive.default(1e-3),
  maxIterations: count.default(50),
  preconditionerRank: z.int().min(0).default(200),
  refreshEvery: count.default(25),
  jacobianRank: count.optional(),
};

export type MatrixFreeSettings = z.output<z.ZodObject<typeof matrixFreeOptions>>;

/** A linear model with unit noise and a unit prior: the filters are `root` times standard normal numbers. */
export class Whitened {
  private readonly deviation: number;

  /** @param root - Gives B V, or with `transposed` Bᵀ V, for B Bᵀ = Σ. */
  constructor(
    private readonly linear: Linearization,
    private readonly root: (columns: Tensor, transposed: boolean) => Tensor,
    noiseVariance: number,
    private readonly settings: MatrixFreeSettings,
  ) {
    this.deviation = Math.sqrt(noiseVariance);
  }

  toImages: LinearMap = (v) => this.linear.push(this.root(v, false));
  toMeasurements: LinearMap = (images) => T.div(this.linear.measure(images), this.deviation);
  fromMeasurements: LinearMap = (u) =>
    this.root(this.linear.pull(this.linear.spread(T.div(u, this.deviation))), true);

  private signal: LinearMap = (u) =>
    inColumns(
      (some) => this.toMeasurements(this.toImages(this.fromMeasurements(some))),
      this.linear.width,
    )(u);

  spectrum(key: Key): Eigendecomposition | undefined {
    const { preconditionerRank: rank } = this.settings;
    return rank > 0 ? nystrom(this.signal, this.linear.y.size, rank, key) : undefined;
  }

  solve(b: Tensor, spectrum?: Eigendecomposition): ReturnType<typeof solve> {
    const { tolerance, maxIterations } = this.settings;
    return solve(
      (u) => T.add(u, this.signal(u)),
      b,
      { tolerance, maxSolverIterations: maxIterations },
      preconditioner(spectrum),
      { confirm: false },
    );
  }

  /** Zero-mean images of the posterior by Matheron's rule, as pixels × draws. */
  *draws(
    samples: number,
    spectrum: Eigendecomposition | undefined,
    key: Key,
  ): Work<{ draws: Tensor; residual: number }> {
    const { filters, y, width } = this.linear;
    const parts = [] as Tensor[];
    const size = Math.max(width, 16);
    let residual = 0;
    for (let done = 0; done < samples; done += size) {
      const [priorKey, noiseKey] = T.splitKey(T.foldIn(key, done));
      const columns = Math.min(size, samples - done);
      const prior = this.toImages(T.randomNormal(priorKey, [filters.size, columns]));
      const solved = yield* this.solve(
        T.sub(T.randomNormal(noiseKey, [y.size, columns]), this.toMeasurements(prior)),
        spectrum,
      );
      parts.push(T.add(prior, this.toImages(this.fromMeasurements(solved.solution))));
      residual = Math.max(residual, solved.residual);
      yield { phase: "drawing", step: done + columns, steps: samples };
    }
    return { draws: T.concat(parts, 1), residual };
  }
}

/** What makes each term linear in the prior's covariances or their factors. */
interface Held {
  readonly scatters: Tensor[];
  readonly noiseSlope: Tensor;
  readonly slopes: Tensor[];
}

export function matrixFreeRoute(
  linear: Linearization,
  withVariations: boolean,
  settings: MatrixFreeSettings,
): Route<Held> {
  const { blocks, filters, shape, y, push, pull, spread } = linear;
  const { probes: count, refreshEvery, samples, jacobianRank } = settings;
  const factorsOf = (at: Hyperparameters) =>
    covariancesOf(blocks, at).map((own) => T.choleskyWithJitter(own).factor);
  const mix = T.jit((factors: Tensor[], columns: Tensor, transposed: boolean) =>
    mixed(blocks, transposed ? factors.map((own) => T.transpose(own)) : factors, columns),
  );
  const modelAt = (at: Hyperparameters, own = linear) => {
    const factors = factorsOf(at);
    return new Whitened(
      own,
      (columns, transposed) => mix(factors, columns, transposed),
      Math.exp(at.logNoise.item()),
      settings,
    );
  };
  const signsOf = T.jit((changes: Tensor) =>
    T.grad((own: Tensor) =>
      totalVariation(T.add(T.expandDims(linear.image, -1), T.reshape(own, [...shape, -1]))),
    )(changes),
  );

  /** The slope of each block's total variation in its factor, with the signs of the pixels' differences held fixed. */
  function slopesAt(at: Hyperparameters, key: Key): Tensor[] {
    const factors = factorsOf(at);
    const noise = T.randomNormal(key, [filters.size, count]);
    return blocks.flatMap((block, i) => {
      if (block.taps === 1) return [];
      const alone = factors.map((own, j) => T.mul(own, Number(i === j)));
      return T.div(scatterOf(block, pull(signsOf(push(mix(alone, noise, false)))), noise), count);
    });
  }

  let spectrum: Eigendecomposition | undefined;
  return {
    // For v ~ N(0, Π), the mean of (K⁻¹ v)ᵀ dK (Π⁻¹ v) is d log det K.
    *prepare(at, step, key) {
      const model = modelAt(at);
      const [spectrumKey, probeKey, drawKey] = T.splitKey(key, 3);
      if (step % refreshEvery === 0) spectrum = model.spectrum(spectrumKey);
      const noise = T.randomNormal(probeKey, [y.size, count]);
      const { solution } = yield* model.solve(preconditioner(spectrum, 0.5)(noise), spectrum);
      const a = T.div(solution, T.mul(T.exp(at.logNoise), count));
      const b = preconditioner(spectrum, -0.5)(noise);
      const [left, right] = [a, b].map((u) => pull(spread(u)));
      return {
        scatters: blocks.map((block) => scatterOf(block, left, right)),
        noiseSlope: T.sum(T.mul(a, b)),
        slopes: withVariations ? slopesAt(at, drawKey) : [],
      };
    },
    logDet: (at, { scatters, noiseSlope }) =>
      total([
        T.mul(T.exp(at.logNoise), noiseSlope),
        ...covariancesOf(blocks, at).map((own, i) => T.sum(T.mul(own, scatters[i]))),
      ]),
    variations: (at, { slopes }) =>
      T.stack(
        factorsOf(at)
          .filter((_, i) => blocks[i].taps > 1)
          .map((own, i) => T.sum(T.mul(own, slopes[i]))),
      ),
    *posterior(at, key) {
      const [rankKey, spectrumKey, drawKey] = T.splitKey(key, 3);
      const model = modelAt(at, jacobianRank ? lowRank(linear, jacobianRank, rankKey) : linear);
      return yield* model.draws(samples, model.spectrum(spectrumKey), drawKey);
    },
  };
}
