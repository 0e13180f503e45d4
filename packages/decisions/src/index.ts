/**
 * Bayesian optimisation, active learning, bandits and model-based control, with any method.
 *
 * @packageDocumentation
 */
export {
  activeLearning,
  type ActiveLearningOptions,
  type ActiveRound,
  type Pool,
} from "./active-learning";
export { type Bandit, type Pull, type ThompsonOptions, thompsonSampling } from "./bandit";
export { type ControlOptions, type Environment, type Episode, modelBasedControl } from "./control";
export {
  bayesianOptimization,
  type Observation,
  type OptimizationOptions,
  type Search,
} from "./optimization";
export { type Goal, suggest, type Suggestion, type SuggestOptions } from "./suggest";
