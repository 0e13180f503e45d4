/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { classIndices, sortedClasses, toLabels, toMatrix } from "./data/data";
export { byChannel, toInputs } from "./data/inputs";
export { restored, scalingOf, standardized } from "./data/scaling";
export { NOISE_FLOOR, normalLaw, perOutput } from "./likelihoods/gaussian";
export { additiveNoise, tempered } from "./likelihoods/likelihood";
export * from "./networks/jacobian";
export { dropoutHooks } from "./networks/dropout";
export { biasShape, isFactored } from "./networks/network";
export { isTrained } from "./networks/trained";
export { drawOutliers, outliersOption } from "./data/outliers";
export { fitPoint, pointOptions } from "./methods/point-estimate";
export { mixed } from "./predictive/classes";
export { mapInTurn } from "./representations/draws";
export * from "./representations/stored-weights";
export { modelOf } from "./contract/fitted";
export type { Model } from "./contract/model";
export { networkSchema } from "./networks/schema";
export { scheduleSchema } from "./optimization/schedules";
export { dropoutNetwork, dropoutRate } from "./representations/dropout-network";
export { stackTrees } from "./representations/weight-samples";
export { splitRows } from "./training/train";
export { component, type ComponentSchema, componentSchema } from "./options/component";
export { count, parseOptions, positive } from "./options/parse";
export {
  drawDeviation,
  drawLinearized,
  drawNetwork,
  variancesOf,
} from "./representations/gaussian-weights";
export { inPhase } from "./training/monitor";
export * from "./training/network-training";
export * from "./training/held-out";
export { posteriorOf, standardRows } from "./contract/fitted";
export { checkRequest, contextOf, within } from "./contract/method";
export { prepare } from "./data/problem";
export * from "./networks/flat";
export { gaussianVariances, weightPriorOption } from "./networks/weight-prior";
export { optimizerSchema } from "./optimization/optimizers";
export { gaussianWeightsFormat } from "./representations/gaussian-weights";
export { headSamples } from "./representations/head-samples";
export { readSafetensors, writeSafetensors } from "./saving/safetensors";
export { factorsOf } from "./likelihoods/expectations";
export * from "./likelihoods/quadrature";
export { likelihoodSchema } from "./likelihoods/schema";
export * from "./representations/stored-trees";
export * from "./training/work";
export { LEARNER_FORMAT } from "./saving/format";
export { checkedTensors, formatOf, reading, readScaling } from "./saving/reading";
export * from "./optimization/linear-solver";
export { shuffledBatches } from "./training/batches";
export * from "./representations/stack";
