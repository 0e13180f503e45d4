/**
 * Learning one task after another without forgetting, and adapting a trained network without retraining.
 *
 * @packageDocumentation
 */
export { adapt } from "./adapt/adapt";
export type { AdaptOptions } from "./adapt/options";
export type { LearnerFactory } from "./core/define";
export { finetune, joint, replay } from "./learners/baselines";
export { fromp } from "./learners/fromp";
export { kPrior } from "./learners/k-prior";
export { ewc, laplace } from "./learners/laplace";
export { sFsvi } from "./learners/s-fsvi";
export { sfr } from "./learners/sfr";
export { vcl } from "./learners/vcl";
export { vogn } from "./learners/vogn";
export { lambdaMemory, leverageMemory, randomMemory, scoredMemory } from "./memory/rules";
export type { Candidates, Selection } from "./memory/selection";
export { sequentialKl, type SequentialKlOptions } from "./objectives/sequential-kl";
export { loadLearner, saveLearner } from "./saving";
