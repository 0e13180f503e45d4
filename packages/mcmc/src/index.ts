/**
 * Markov chain samplers for any log density, their diagnostics, and the methods that sample a network or a Gaussian process.
 *
 * @packageDocumentation
 */
export {
  type Draws,
  effectiveSampleSize,
  rHat,
  tailEffectiveSampleSize,
} from "./chains/diagnostics";
export * from "./chains/sample";
export * from "./errors";

export * from "./samplers/crank-nicolson";
export * from "./samplers/elliptical-slice";
export type { TuningOptions } from "./samplers/metropolis-hastings";
export * from "./samplers/hmc";
export { type IsgdOptions, isgdSampler } from "./samplers/isgd";
export * from "./samplers/manifold";
export * from "./samplers/metropolis";
export * from "./samplers/nuts";
export type { ChainState, Clock, LogDensity, Sampler, StepReport } from "./samplers/sampler";
export { cyclicalSteps, polynomialSteps, type StepSchedule } from "./samplers/schedules";
export { type SghmcOptions, sghmcSampler } from "./samplers/sghmc";
export * from "./samplers/sgld";
export type { NoisyLogDensity, StochasticOptions } from "./samplers/stochastic";

export { fsgld } from "./function-space/fsgld";
export { fvimc } from "./function-space/fvimc";
export { hmc, nuts } from "./networks/hamiltonian";
export { isgd, sgld } from "./networks/langevin";
export { matchedSghmc, sghmc } from "./networks/sghmc";

export { gpMcmc } from "./gp/gp-mcmc";
export { multikernelGp } from "./gp/multikernel";
export { pseudoMarginal } from "./gp/pseudo-marginal";
export type { MultikernelDetails } from "./gp/source-weights";
export { sparseGpMcmc } from "./gp/sparse-gp-mcmc";
export { ulisse } from "./gp/ulisse";
