/**
 * Error bars for a trained network, with no retraining; the evidence, for tuning and choosing networks; and error bars for reconstructed images.
 *
 * @packageDocumentation
 */
export { dropoutDip, type DropoutDipOptions } from "./imaging/dropout-dip";
export {
  linearizedDip,
  type LinearizedDipOptions,
  type LinearizedReconstruction,
} from "./imaging/linearized-dip";
export type { ImageOperator, InverseProblem } from "./imaging/operator";
export type { DipOptions } from "./imaging/options";
export { pixelProcess } from "./imaging/pixel-process";
export { radon, type RadonOptions } from "./imaging/radon";
export type { Reconstruction } from "./imaging/reconstruction";
export { laplace } from "./laplace";
export { lula } from "./lula/lula";
export { marglik } from "./marglik";
export type { JointCovariance } from "./posterior/joint";
export { bridgeLogConcentrations, probitLogits } from "./posterior/links";
export type { EvidenceDetails, LaplaceDetails } from "./posterior/representation";
export * from "./rank";
export { refinedLaplace } from "./refined-laplace";
export { rgpr } from "./rgpr/rgpr";
export type { SampledDetails } from "./sampled/representation";
export { sampledLaplace } from "./sampled/sampled-laplace";
export { sfr } from "./sfr/sfr";
