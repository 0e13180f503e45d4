/**
 * Error bars for a trained network, with no retraining; and the evidence, for tuning and choosing networks.
 *
 * @packageDocumentation
 */
export { laplace } from "./laplace";
export { lula } from "./lula/lula";
export { marglik } from "./marglik";
export type { JointCovariance } from "./posterior/joint";
export { bridgeLogConcentrations, probitLogits } from "./posterior/links";
export type { EvidenceDetails, LaplaceDetails } from "./posterior/representation";
export * from "./rank";
export { refinedLaplace } from "./refined-laplace";
export { rgpr } from "./rgpr/rgpr";
export { sfr } from "./sfr/sfr";
