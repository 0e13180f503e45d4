// For small images: every covariance as a matrix. A filter's taps lie at few distances, so after one pass a step on the
// hyperparameters costs the cube of the measurements, whatever the size of the network.
import { folded, type Work, rangesOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { differences } from "./deep-image-prior";
import { type Block, covariancesOf, mixed, profilesOf, tapsOf } from "./filter-prior";
import type { Linearization } from "./linearization";
import type { Posed } from "./operator";
import type { Route } from "./route";

const MAX_PIXELS = 64 * 64;
const MAX_MEASUREMENTS = 2048;

export function requireSmall({ pixels, y }: Posed, remedy: string): void {
  if (pixels <= MAX_PIXELS && y.size <= MAX_MEASUREMENTS) return;
  throw new T.SizeLimitError(
    `There are ${pixels} pixels and ${y.size} measurements, and an exact posterior takes at most ${MAX_PIXELS} and ${MAX_MEASUREMENTS}. ${remedy}`,
  );
}

/** `f` of each column of the identity, a few at a time. */
function* overUnits(phase: string, size: number, width: number, f: LinearMap): Work<Tensor> {
  const chunks = rangesOf(size, width);
  const units = (start: number, end: number) => [
    f(T.transpose(T.oneHot(T.add(T.arange(end - start, "int32"), start), size))),
  ];
  return T.concat(yield* folded(phase, chunks, units, (a, b) => [...a, ...b]), 1);
}

/** Fᵀ (Iᵣ ⊗ I) F for each distance r in a block, given taps × filters × measurements. */
const gramsOf = T.jit((pairs: Tensor, taps: Tensor) => {
  const count = taps.shape[0];
  return T.stack(
    T.unstack(pairs).map((marks) => {
      const partners = T.reshape(T.matmul(marks, T.reshape(taps, [count, -1])), [
        -1,
        taps.shape[2],
      ]);
      return T.matmul(T.transpose(T.reshape(taps, partners.shape)), partners);
    }),
  );
});

/** vᵀ (Iᵣ ⊗ I) v for each distance r in a block and each column v. */
function quadraticsOf(block: Block, columns: Tensor): Tensor {
  const scatters = T.gram(T.moveAxis(tapsOf(block, columns), 2, 0));
  return T.matmul(
    T.reshape(block.pairs, [block.distances.size, -1]),
    T.transpose(T.reshape(scatters, [columns.shape[1], -1])),
  );
}

/** E|z| for z ~ N(mean, variance). */
export function expectedAbsolute(mean: Tensor, variance: Tensor): Tensor {
  const deviation = T.sqrt(T.add(variance, 1e-24));
  const z = T.div(mean, deviation);
  const density = T.mul(T.exp(T.mul(T.square(z), -0.5)), Math.sqrt(2 / Math.PI));
  return T.add(T.mul(deviation, density), T.mul(mean, T.sub(T.mul(T.normalCdf(z), 2), 1)));
}

/** The covariance of the image once it is measured, and what turns the measurements into its mean. */
export function conditioned(
  { measure }: Posed,
  prior: Tensor,
  noise: Tensor,
): { covariance: Tensor; gain: Tensor } {
  const cross = measure(prior);
  const { factor } = T.choleskyWithJitter(T.addDiagonal(measure(T.transpose(cross)), noise));
  const whitened = T.solveTriangular(factor, cross);
  return {
    covariance: T.sub(prior, T.gram(T.transpose(whitened))),
    gain: T.transpose(T.solveTriangular(factor, whitened, { transpose: true })),
  };
}

export function* exactRoute(
  linear: Linearization,
  withVariations: boolean,
): Work<Route<undefined>> {
  const { blocks, pixels, shape, y, push, pull, spread, width } = linear;
  const features = yield* overUnits("linearising", y.size, width, (units) => pull(spread(units)));
  const grams = T.reshape(
    T.concat(blocks.map((block) => gramsOf(block.pairs, tapsOf(block, features)))),
    [-1, y.size ** 2],
  );

  const spatial = blocks.filter(({ taps }) => taps > 1);
  const [gaps, gapsBack] = T.vjp(differences, linear.image);
  const ofGaps = T.jit((units: Tensor) =>
    T.transpose(T.reshape(T.vmap(gapsBack)(T.transpose(units)), [-1, shape[0] * shape[1]])),
  );
  const summarized = T.jit((columns: Tensor) =>
    T.stack(
      spatial.map((block) => quadraticsOf(block, columns)),
      0,
    ),
  );
  const quadratics = withVariations
    ? yield* overUnits("linearising", gaps.size, width, (units) =>
        T.reshape(summarized(pull(ofGaps(units))), [-1, units.shape[1]]),
      )
    : undefined;

  return {
    logDet(hyperparameters) {
      const signal = T.reshape(T.matmul(T.concat(profilesOf(blocks, hyperparameters)), grams), [
        y.size,
        y.size,
      ]);
      return T.factorize(T.addDiagonal(signal, T.exp(hyperparameters.logNoise))).logDet();
    },
    variations(hyperparameters) {
      const profiles = profilesOf(blocks, hyperparameters).filter((_, i) => blocks[i].taps > 1);
      const each = T.unstack(T.reshape(quadratics as Tensor, [spatial.length, -1, gaps.size]));
      return T.stack(
        profiles.map((profile, i) =>
          T.sum(expectedAbsolute(gaps, T.maximum(T.matmul(profile, each[i]), 0))),
        ),
      );
    },
    *posterior(hyperparameters) {
      const covariances = covariancesOf(blocks, hyperparameters);
      const mix = T.jit((columns: Tensor) => mixed(blocks, covariances, columns));
      const prior = yield* overUnits("conditioning", pixels, width, (units) =>
        push(mix(pull(units))),
      );
      return { covariance: conditioned(linear, prior, T.exp(hyperparameters.logNoise)).covariance };
    },
  };
}
