// Gaussian approximations N(μ, (K⁻¹ + T)⁻¹) with T diagonal (Rasmussen and Williams, 2006, chapter 3).
// Values are n × functions, and all the functions share K.
import { normalNodes } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The log likelihood of each entry of […, n, functions]. */
export type Terms = (f: Tensor) => Tensor;

/** Each entry's likelihood is replaced by exp(h f − T f² / 2). */
export interface Sites {
  readonly precision: Tensor;
  readonly shift: Tensor;
}

/** A likelihood that is flat or convex somewhere gets this precision there. */
const FLOOR = 1e-10;

export function sitesAt(terms: Terms, f: Tensor): Sites {
  const [slope, curvature] = T.jvp(
    T.grad((at: Tensor) => T.sum(terms(at))),
    f,
    T.ones(f.shape),
  );
  const precision = T.maximum(T.neg(curvature), FLOOR);
  return { precision, shift: T.add(T.mul(precision, f), slope) };
}

const columns = (values: Tensor) => T.expandDims(T.transpose(values), 2);

export interface Solved {
  /** K⁻¹ μ. */
  readonly weights: Tensor;
  readonly mean: Tensor;
  /** Of B = I + √T K √T, summed over the functions. */
  logDet(): Tensor;
  variance(): Tensor;
  /** From functions of the prior and standard normal numbers, both count × n × functions, to draws of the approximation. */
  drawn(prior: Tensor, normals: Tensor): Tensor;
}

export function solved(gram: Tensor, { precision, shift }: Sites): Solved {
  const scale = columns(T.sqrt(precision));
  const b = T.factorize(T.addDiagonal(T.mul(T.mul(gram, scale), T.transpose(scale)), 1));
  const weights = T.transpose(T.squeeze(T.mul(scale, b.solve(T.div(columns(shift), scale))), 2));
  const mean = T.matmul(gram, weights);
  return {
    weights,
    mean,
    logDet: () => T.sum(b.logDet()),
    variance: () =>
      T.transpose(
        T.maximum(
          T.sub(
            T.diagonal(gram),
            T.sum(T.square(T.solveTriangular(b.factor, T.mul(gram, scale))), 1),
          ),
          1e-300,
        ),
      ),
    drawn(prior, normals) {
      const [own, noise] = [prior, normals].map((values) => T.transpose(values, [2, 1, 0]));
      const explained = T.matmul(gram, T.mul(scale, b.solve(T.add(T.mul(scale, own), noise))));
      return T.add(mean, T.transpose(T.sub(own, explained), [2, 1, 0]));
    },
  };
}

const LENGTHS = [1, 0.5, 0.25, 0.1, 0.01, 0.001, 0];

/** Moves K⁻¹f and f towards a target, for each function by the longest of some lengths that is about as good as any. */
export function safeStep<Point extends { weights: Tensor; mean: Tensor }>(
  terms: Terms,
  from: Point,
  to: Point,
): { weights: Tensor; mean: Tensor } {
  const along = (length: Tensor) => {
    const [weights, mean] = (["weights", "mean"] as const).map((name) =>
      T.add(from[name], T.mul(length, T.sub(to[name], from[name]))),
    );
    return { weights, mean };
  };
  const tried = along(T.tensor(LENGTHS.map((length) => [[length]])));
  const raw = T.sum(T.sub(terms(tried.mean), T.mul(T.mul(tried.weights, tried.mean), 0.5)), 1);
  const values = T.where(T.equal(raw, raw), raw, -Infinity);
  const best = T.max(values, 0);
  return along(
    T.gather(
      T.tensor(LENGTHS),
      T.argmax(T.lessEqual(T.sub(best, T.mul(T.add(T.abs(best), 1), 1e-10)), values), 0),
    ),
  );
}

export function newtonStep(
  gram: Tensor,
  terms: Terms,
  from: { weights: Tensor; mean: Tensor },
): { weights: Tensor; mean: Tensor } {
  const { weights, mean } = solved(gram, sitesAt(terms, from.mean));
  return safeStep(terms, from, { weights, mean });
}

/** log p(y) by Laplace's method. One more Newton step from the mode carries the mode's own derivative. */
export function laplaceEvidence(gram: Tensor, terms: Terms, mode: Tensor): Tensor {
  const { weights, mean } = solved(gram, sitesAt(terms, mode));
  return T.sub(
    T.sum(terms(mean)),
    T.mul(T.add(T.sum(T.mul(weights, mean)), solved(gram, sitesAt(terms, mean)).logDet()), 0.5),
  );
}

/** log of the likelihood over its site, at values of […, n, functions]. */
export const logRatios = (terms: Terms, { precision, shift }: Sites, f: Tensor): Tensor =>
  T.add(terms(f), T.mul(f, T.sub(T.mul(T.mul(precision, f), 0.5), shift)));

/** log ∫ N(f; 0, K) Π sites. */
export const logNormalizer = ({ shift }: Sites, q: Solved): Tensor =>
  T.mul(T.sub(T.sum(T.mul(shift, q.mean)), q.logDet()), 0.5);

const NODES = 48;

/** Each entry's marginal with its site swapped for its likelihood. The quadrature follows the marginal, which is near that. */
function tilted(terms: Terms, sites: Sites, mean: Tensor, variance: Tensor) {
  const { points, weights } = normalNodes(mean, variance, NODES);
  const logWeights = T.add(logRatios(terms, sites, points), T.log(weights(3)));
  const shares = T.softmax(logWeights, 0);
  const center = T.sum(T.mul(shares, points), 0);
  return {
    logMass: T.logSumExp(logWeights, 0),
    mean: center,
    variance: T.sum(T.mul(shares, T.square(T.sub(points, center))), 0),
  };
}

/** All sites move at once, which needs damping, and has the fixed points of moving them in turn. */
const DAMPING = 0.7;

export function expectationPropagationStep(gram: Tensor, terms: Terms, sites: Sites): Sites {
  const q = solved(gram, sites);
  const variance = q.variance();
  const wanted = tilted(terms, sites, q.mean, variance);
  const precision = T.maximum(
    T.add(
      sites.precision,
      T.sub(T.div(1, T.maximum(wanted.variance, T.mul(variance, 0.01))), T.div(1, variance)),
    ),
    FLOOR,
  );
  const total = T.add(T.div(1, variance), T.sub(precision, sites.precision));
  const shift = T.add(sites.shift, T.sub(T.mul(wanted.mean, total), T.div(q.mean, variance)));
  return T.treeMap((old, next) => T.add(old, T.mul(T.sub(next, old), DAMPING)), sites, {
    precision,
    shift,
  });
}

/** log p(y) by expectation propagation. At a fixed point the marginals need no derivative. */
export function propagatedEvidence(gram: Tensor, terms: Terms, sites: Sites): Tensor {
  const q = solved(gram, sites);
  return T.add(
    T.sum(tilted(terms, sites, T.stopGradient(q.mean), T.stopGradient(q.variance())).logMass),
    logNormalizer(sites, q),
  );
}

/** For each row, log p(yᵢ | the other rows), with its sites taken out in place of a new fit. */
export function leaveOneOut(gram: Tensor, terms: Terms, sites: Sites): Tensor {
  const q = solved(gram, sites);
  const variance = q.variance();
  const left = T.maximum(T.sub(1, T.mul(sites.precision, variance)), 1e-12);
  const cavity = T.sub(q.mean, T.mul(sites.shift, variance));
  const logCavity = T.mul(
    T.sub(T.div(T.sub(T.div(T.square(cavity), left), T.square(q.mean)), variance), T.log(left)),
    0.5,
  );
  return T.sum(T.sub(tilted(terms, sites, q.mean, variance).logMass, logCavity), 1);
}
