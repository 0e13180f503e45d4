/**
 * Laplace approximations: uncertainty for a trained network, with no retraining; the evidence, for
 * tuning and choosing networks; and uncertainty for reconstructed images.
 *
 * @packageDocumentation
 */
export { dropoutDip, type DropoutDipOptions } from "./imaging/dropout-dip";
export {
  linearizedDip,
  type LinearizedDipOptions,
  type LinearizedReconstruction,
} from "./imaging/linearized-dip";
export type { ImageOperator } from "./imaging/operator";
export type { DipOptions } from "./imaging/options";
export { pixelProcess } from "./imaging/pixel-process";
export type { InverseProblem } from "./imaging/problem";
export { radon, type RadonOptions } from "./imaging/radon";
export type { Reconstruction } from "./imaging/reconstruction";
export { laplace } from "./methods/laplace";
export { lula } from "./methods/lula/lula";
export { marglik } from "./methods/marglik";
export { rankByEvidence, type RankedNetwork } from "./methods/rank-by-evidence";
export { refinedLaplace } from "./methods/refined-laplace";
export { rgpr } from "./methods/rgpr";
export type { SampledDetails } from "./methods/sampled/representation";
export { sampledLaplace } from "./methods/sampled/sampled-laplace";
export { sfr } from "./methods/sfr/sfr";
export type { JointCovariance } from "./posterior/joint";
export { bridgeLogConcentrations, probitLogits } from "./posterior/links";
export type { EvidenceDetails, LaplaceDetails } from "./posterior/representation";
