// Moves of the hyperparameters. Each holds something else still, which decides how the values follow.
import { flatten, normalNodes, unflatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Hyper } from "./hyperpriors";
import {
  asColumns,
  colored,
  fromColumns,
  type LatentModel,
  standardLogDensity,
  whitenedBy,
} from "./model";

export interface Parameterization<Held = unknown> {
  hold(hyper: Hyper, whitened: Tensor, key: Key): Held;
  whitenedAt(hyper: Hyper, held: Held): Tensor;
  logDensity(hyper: Hyper, held: Held): Tensor;
  metric(hyper: Hyper, held: Held): Tensor;
}

/** The derivatives of `f` in each number of the hyperparameters, along a new first axis. */
function slopesOf(f: (hyper: Hyper) => Tensor, hyper: Hyper): Tensor {
  const vector = flatten(hyper);
  return T.vmap((unit: Tensor) => T.jvp((v: Tensor) => f(unflatten(hyper, v)), vector, unit)[1])(
    T.eye(vector.size),
  );
}

/** The Gram matrix of the rows of `roots`, plus the prior's curvature. */
function withPrior({ logPrior }: LatentModel, hyper: Hyper, roots: Tensor): Tensor {
  const curvature = T.abs(T.diagonal(slopesOf((at) => flatten(T.grad(logPrior)(at)), hyper)));
  return T.addDiagonal(T.gram(T.reshape(roots, [roots.shape[0], -1])), T.add(curvature, 1e-6));
}

const factorOf = (model: LatentModel, hyper: Hyper) => T.cholesky(model.gram(hyper));

const joint = (model: LatentModel, hyper: Hyper, f: Tensor) =>
  T.add(T.sum(model.logLikelihoods(hyper, f)), model.logPrior(hyper));

function metricThrough(
  model: LatentModel,
  valuesAt: (hyper: Hyper) => Tensor,
  hyper: Hyper,
): Tensor {
  return withPrior(
    model,
    hyper,
    T.sum(
      T.mul(T.expandDims(slopesOf(valuesAt, hyper), 1), model.fisherFactor(hyper, valuesAt(hyper))),
      3,
    ),
  );
}

/** log N(f; 0, K) of each function, from the factors of one K or of one each. */
function logPriorOf(factor: Tensor, f: Tensor): Tensor {
  return T.sub(
    standardLogDensity(whitenedBy(factor, f)),
    T.mul(T.sum(T.log(T.diagonal(factor))), f.shape[1] / factor.shape[0]),
  );
}

function metricOfGaussian(
  model: LatentModel,
  gramAt: (hyper: Hyper) => Tensor,
  hyper: Hyper,
): Tensor {
  const factor = T.cholesky(gramAt(hyper));
  const whitened = T.solveTriangular(
    factor,
    T.transpose(T.solveTriangular(factor, slopesOf(gramAt, hyper))),
  );
  return withPrior(model, hyper, T.mul(whitened, Math.sqrt(model.shape[1] / factor.shape[0] / 2)));
}

/** Holds ν, so that f moves with the kernel. It mixes well when the data say little. */
export const ancillary = (model: LatentModel): Parameterization<Tensor> => ({
  hold: (_, whitened) => whitened,
  whitenedAt: (_, whitened) => whitened,
  logDensity: (hyper, whitened) => joint(model, hyper, colored(factorOf(model, hyper), whitened)),
  metric: (hyper, whitened) =>
    metricThrough(model, (at) => colored(factorOf(model, at), whitened), hyper),
});

/** Holds f. It mixes well when the data say much. */
export const sufficient = (model: LatentModel): Parameterization<Tensor> => ({
  hold: (hyper, whitened) => colored(factorOf(model, hyper), whitened),
  whitenedAt: (hyper, f) => whitenedBy(factorOf(model, hyper), f),
  logDensity: (hyper, f) => T.add(joint(model, hyper, f), logPriorOf(factorOf(model, hyper), f)),
  metric: (hyper) => metricOfGaussian(model, model.gram, hyper),
});

/** For Gaussian noise, with the values integrated out. Its `gram` includes the noise. */
export const collapsed = (model: LatentModel, y: Tensor): Parameterization<null> => ({
  hold: () => null,
  whitenedAt: (hyper) => whitenedBy(factorOf(model, hyper), y),
  logDensity(hyper) {
    const { solve, logDet } = T.factorize(model.gram(hyper), { maxJitter: 0 });
    return T.sub(
      model.logPrior(hyper),
      T.mul(T.add(T.sum(T.mul(asColumns(y), solve(asColumns(y)))), T.sum(logDet())), 0.5),
    );
  },
  metric: (hyper) => metricOfGaussian(model, model.gram, hyper),
});

/** The precision that each row's likelihood adds to each of its values alone, under the starting kernel. */
function sitePrecisions(model: LatentModel): Tensor {
  const prior = T.broadcastTo(T.transpose(T.diagonal(model.gram(model.start))), model.shape);
  const { points, weights } = normalNodes(T.zeros(model.shape), prior, 64);
  const alone = (unit: Tensor) => model.logLikelihoods(model.start, T.mul(points, unit));
  const shares = T.softmax(
    T.add(T.moveAxis(T.vmap(alone)(T.eye(model.shape[1])), 0, 2), T.log(weights(3))),
    0,
  );
  const variance = T.sum(
    T.mul(shares, T.square(T.sub(points, T.sum(T.mul(shares, points), 0)))),
    0,
  );
  return T.minimum(
    T.maximum(T.sub(T.div(1, variance), T.div(1, prior)), T.div(0.01, prior)),
    T.div(1e4, prior),
  );
}

/** Holds noisy copies g of the values, and the values whitened given those (Murray and Adams, 2010). */
export function surrogate(
  model: LatentModel,
): Parameterization<Record<"copies" | "residual", Tensor>> {
  const precision = asColumns(T.jit(() => sitePrecisions(model))());
  function given(hyper: Hyper, copies: Tensor) {
    const factor = factorOf(model, hyper);
    const root = T.cholesky(
      T.addDiagonal(T.gram(T.transpose(T.mul(factor, T.sqrt(precision)))), 1),
    );
    return {
      factor,
      root,
      pulled: T.solveTriangular(root, T.matmul(T.transpose(factor), T.mul(precision, copies))),
    };
  }
  function partsAt(hyper: Hyper, { copies, residual }: Record<"copies" | "residual", Tensor>) {
    const { factor, root, pulled } = given(hyper, copies);
    const whitened = fromColumns(
      T.solveTriangular(root, T.add(pulled, residual), { transpose: true }),
    );
    return {
      whitened,
      f: colored(factor, whitened),
      logEvidence: T.sub(T.neg(standardLogDensity(pulled)), T.sum(T.log(T.diagonal(root)))),
    };
  }
  return {
    hold(hyper, whitened, key) {
      const copies = T.add(
        asColumns(colored(factorOf(model, hyper), whitened)),
        T.div(T.randomNormal(key, precision.shape), T.sqrt(precision)),
      );
      const { root, pulled } = given(hyper, copies);
      return { copies, residual: T.sub(T.matmul(T.transpose(root), asColumns(whitened)), pulled) };
    },
    whitenedAt: (hyper, held) => partsAt(hyper, held).whitened,
    logDensity(hyper, held) {
      const { f, logEvidence } = partsAt(hyper, held);
      return T.add(joint(model, hyper, f), logEvidence);
    },
    metric: (hyper, held) => metricThrough(model, (at) => partsAt(at, held).f, hyper),
  };
}
