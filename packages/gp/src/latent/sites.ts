// Gaussian approximations N(μ, (K⁻¹ + W)⁻¹) with W diagonal, by Laplace's method and by expectation propagation
// (Rasmussen and Williams, 2006, chapter 3). Values are n × functions, and all the functions share K.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The log likelihood of each entry of `f`, which is […, n, functions]. */
export interface LogLikelihoodTerms {
  (f: Tensor): Tensor;
  /** Whether each term is log Φ(±f), whose integral against a Gaussian has a closed form. */
  readonly isProbit?: boolean;
}

/** Each entry's likelihood is replaced by the Gaussian site exp(h f − W f² / 2). */
export interface Sites {
  /** W. */
  readonly precision: Tensor;
  /** h, the precision times the site's mean. */
  readonly shift: Tensor;
}

/** A site gets this precision where the log likelihood is flat or convex. */
const MIN_PRECISION = 1e-10;

/** The sites of Laplace's method: a second-order Taylor expansion of the log likelihood about `f`. */
export function computeLaplaceSites(logLikelihood: LogLikelihoodTerms, f: Tensor): Sites {
  const gradient = T.grad((values: Tensor) => T.sum(logLikelihood(values)));
  // The Hessian is diagonal, so its product with ones is its diagonal.
  const [slope, curvature] = T.jvp(gradient, f, T.ones(f.shape));
  const precision = T.maximum(T.neg(curvature), MIN_PRECISION);
  return { precision, shift: T.add(T.mul(precision, f), slope) };
}

/** Latent values, in the two forms that Newton's method updates together. */
export interface NewtonState {
  /** K⁻¹ μ. */
  readonly weights: Tensor;
  /** μ. */
  readonly mean: Tensor;
}

/** The prior times the sites, normalised. */
export interface GaussianApproximation extends NewtonState {
  /** log |B| for B = I + √W K √W, summed over the functions. */
  logDet(): Tensor;
  /** The marginal variances. */
  variance(): Tensor;
  /** Turns prior draws and standard normals, both count × n × functions, into draws of the approximation. */
  sample(priorDraws: Tensor, normals: Tensor): Tensor;
}

/** From n × functions to functions × n × 1. */
const toColumns = (values: Tensor) => T.expandDims(T.transpose(values), 2);

/** Conditions the prior N(0, K) on the sites, with one factorisation of B for each function. */
export function conditionOnSites(gram: Tensor, { precision, shift }: Sites): GaussianApproximation {
  const rootPrecision = toColumns(T.sqrt(precision));
  const scaledGram = T.mul(T.mul(gram, rootPrecision), T.transpose(rootPrecision));
  const b = T.factorize(T.addDiagonal(scaledGram, 1));
  const solution = b.solve(T.div(toColumns(shift), rootPrecision));
  const weights = T.transpose(T.squeeze(T.mul(rootPrecision, solution), 2));
  const mean = T.matmul(gram, weights);
  return {
    weights,
    mean,
    logDet: () => T.sum(b.logDet()),
    variance() {
      const priorVariance = T.diagonal(gram);
      const projection = T.solveTriangular(b.factor, T.mul(gram, rootPrecision));
      const variance = T.sub(priorVariance, T.sum(T.square(projection), 1));
      return T.transpose(T.maximum(variance, 1e-300));
    },
    sample(priorDraws, normals) {
      // Matheron's rule, on functions × n × count.
      const prior = T.transpose(priorDraws, [2, 1, 0]);
      const noise = T.transpose(normals, [2, 1, 0]);
      const noisyPrior = T.add(T.mul(rootPrecision, prior), noise);
      const correction = T.matmul(gram, T.mul(rootPrecision, b.solve(noisyPrior)));
      return T.add(mean, T.transpose(T.sub(prior, correction), [2, 1, 0]));
    },
  };
}

const STEP_LENGTHS = [1, 0.5, 0.25, 0.1, 0.01, 0.001, 0];

/** Steps towards `target`. Each function takes the longest step whose log posterior is within rounding of the best. */
export function searchLine(
  logLikelihood: LogLikelihoodTerms,
  start: NewtonState,
  target: NewtonState,
): NewtonState {
  const interpolate = (length: Tensor): NewtonState => ({
    weights: T.add(start.weights, T.mul(length, T.sub(target.weights, start.weights))),
    mean: T.add(start.mean, T.mul(length, T.sub(target.mean, start.mean))),
  });
  const trials = interpolate(T.tensor(STEP_LENGTHS.map((length) => [[length]])));
  const logLikelihoods = logLikelihood(trials.mean);
  const priorPenalties = T.mul(T.mul(trials.weights, trials.mean), 0.5);
  const logPosteriors = T.sum(T.sub(logLikelihoods, priorPenalties), 1);

  const isNumber = T.equal(logPosteriors, logPosteriors);
  const scores = T.where(isNumber, logPosteriors, -Infinity);
  const best = T.max(scores, 0);
  const threshold = T.sub(best, T.mul(T.add(T.abs(best), 1), 1e-10));
  const firstAcceptable = T.argmax(T.lessEqual(threshold, scores), 0);
  return interpolate(T.gather(T.tensor(STEP_LENGTHS), firstAcceptable));
}

/** One step of Newton's method towards the posterior mode, with a line search. */
export function newtonStep(
  gram: Tensor,
  logLikelihood: LogLikelihoodTerms,
  start: NewtonState,
): NewtonState {
  const target = conditionOnSites(gram, computeLaplaceSites(logLikelihood, start.mean));
  return searchLine(logLikelihood, start, target);
}

/**
 * log p(y) ≈ log p(y | μ) − ½ μᵀK⁻¹μ − ½ log |B|, by Laplace's method. It takes one more Newton step from the mode, so
 * that its gradient includes the mode's own dependence on the hyperparameters.
 */
export function laplaceEvidence(
  gram: Tensor,
  logLikelihood: LogLikelihoodTerms,
  mode: Tensor,
): Tensor {
  const { weights, mean } = conditionOnSites(gram, computeLaplaceSites(logLikelihood, mode));
  const dataFit = T.sum(logLikelihood(mean));
  const squaredNorm = T.sum(T.mul(weights, mean));
  const logDet = conditionOnSites(gram, computeLaplaceSites(logLikelihood, mean)).logDet();
  return T.sub(dataFit, T.mul(T.add(squaredNorm, logDet), 0.5));
}

/** The log of each entry's likelihood divided by its site, at values `f` of […, n, functions]. */
export function logRatios(logLikelihood: LogLikelihoodTerms, sites: Sites, f: Tensor): Tensor {
  const logLikelihoods = logLikelihood(f);
  const negativeLogSites = T.mul(f, T.sub(T.mul(T.mul(sites.precision, f), 0.5), sites.shift));
  return T.add(logLikelihoods, negativeLogSites);
}

/** log ∫ N(f; 0, K) Π sites df = ½ (hᵀμ − log |B|). */
export const logNormalizer = ({ shift }: Sites, q: GaussianApproximation): Tensor =>
  T.mul(T.sub(T.sum(T.mul(shift, q.mean)), q.logDet()), 0.5);

/** Each entry's marginal without its site. `logMass` is log ∫ marginal / site. */
function computeCavity(sites: Sites, marginalMean: Tensor, marginalVariance: Tensor) {
  // The natural parameters, each times the marginal variance.
  const precision = T.maximum(T.sub(1, T.mul(sites.precision, marginalVariance)), 1e-12);
  const shift = T.sub(marginalMean, T.mul(sites.shift, marginalVariance));
  const squares = T.sub(T.div(T.square(shift), precision), T.square(marginalMean));
  return {
    logMass: T.mul(T.sub(T.div(squares, marginalVariance), T.log(precision)), 0.5),
    mean: T.div(shift, precision),
    variance: T.div(marginalVariance, precision),
  };
}

/**
 * The tilted moments under a probit, from the derivatives in m of log Z = log Φ(±m / √(1 + v)) for the cavity N(m, v).
 * Quadrature would miss the probit's step when v is large, as it is for separable classes.
 */
function computeProbitMoments(
  logLikelihood: LogLikelihoodTerms,
  cavity: ReturnType<typeof computeCavity>,
) {
  const { mean, variance } = cavity;
  const computeLogZ = (m: Tensor) => logLikelihood(T.div(m, T.sqrt(T.add(variance, 1))));
  const gradient = T.grad((m: Tensor) => T.sum(computeLogZ(m)));
  const [slope, curvature] = T.jvp(gradient, mean, T.ones(mean.shape));
  return {
    logMass: T.add(cavity.logMass, computeLogZ(mean)),
    mean: T.add(mean, T.mul(variance, slope)),
    variance: T.add(variance, T.mul(T.square(variance), curvature)),
  };
}

const QUADRATURE_NODES = 48;

/**
 * The moments of each tilted distribution: an entry's marginal, with its site replaced by its likelihood. The
 * quadrature nodes follow the marginal, which is close to it.
 */
function computeTiltedMoments(
  logLikelihood: LogLikelihoodTerms,
  sites: Sites,
  marginalMean: Tensor,
  marginalVariance: Tensor,
) {
  if (logLikelihood.isProbit)
    return computeProbitMoments(
      logLikelihood,
      computeCavity(sites, marginalMean, marginalVariance),
    );
  const { points, weights } = T.gaussHermiteNodes(marginalMean, marginalVariance, QUADRATURE_NODES);
  const logWeights = T.add(logRatios(logLikelihood, sites, points), T.log(weights));
  const probabilities = T.softmax(logWeights, 0);
  const mean = T.sum(T.mul(probabilities, points), 0);
  return {
    logMass: T.logSumExp(logWeights, 0),
    mean,
    variance: T.sum(T.mul(probabilities, T.square(T.sub(points, mean))), 0),
  };
}

/** All the sites are updated in parallel. That needs damping, and has the fixed points of sequential updates. */
const DAMPING = 0.7;

/** Moves every site so that its marginal comes closer to the moments of its tilted distribution. */
export function expectationPropagationStep(
  gram: Tensor,
  logLikelihood: LogLikelihoodTerms,
  sites: Sites,
): Sites {
  const q = conditionOnSites(gram, sites);
  const variance = q.variance();
  const tilted = computeTiltedMoments(logLikelihood, sites, q.mean, variance);

  // One step may shrink a variance at most a hundredfold.
  const tiltedVariance = T.maximum(tilted.variance, T.mul(variance, 0.01));
  const precisionChange = T.sub(T.div(1, tiltedVariance), T.div(1, variance));
  const precision = T.maximum(T.add(sites.precision, precisionChange), MIN_PRECISION);
  const marginalPrecision = T.add(T.div(1, variance), T.sub(precision, sites.precision));
  const shiftChange = T.sub(T.mul(tilted.mean, marginalPrecision), T.div(q.mean, variance));
  const shift = T.add(sites.shift, shiftChange);

  const damp = (old: Tensor, next: Tensor) => T.add(old, T.mul(T.sub(next, old), DAMPING));
  return T.treeMap(damp, sites, { precision, shift });
}

/** log p(y) by expectation propagation. At a fixed point its gradient needs no derivative of the marginals. */
export function expectationPropagationEvidence(
  gram: Tensor,
  logLikelihood: LogLikelihoodTerms,
  sites: Sites,
): Tensor {
  const q = conditionOnSites(gram, sites);
  const mean = T.stopGradient(q.mean);
  const variance = T.stopGradient(q.variance());
  const { logMass } = computeTiltedMoments(logLikelihood, sites, mean, variance);
  return T.add(T.sum(logMass), logNormalizer(sites, q));
}

/** For each row, log p(yᵢ | the other rows). It uses the cavity distribution, without the row's sites, in place of a new fit. */
export function leaveOneOut(gram: Tensor, logLikelihood: LogLikelihoodTerms, sites: Sites): Tensor {
  const q = conditionOnSites(gram, sites);
  const variance = q.variance();
  const cavity = computeCavity(sites, q.mean, variance);
  const { logMass } = computeTiltedMoments(logLikelihood, sites, q.mean, variance);
  return T.sum(T.sub(logMass, cavity.logMass), 1);
}
