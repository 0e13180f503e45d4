import { uspsAdaptation } from "./adaptation";
import { autoLarge, autoSmall, autoWine } from "./auto";
import {
  permutedMnist,
  splitFashion,
  splitMnist,
  splitMnist200,
  splitMnist40,
  toySequence,
} from "./continual";
import {
  activeLearningUci,
  bayesianOptimizationToys,
  cartPoleControl,
  thompsonBandits,
} from "./decisions";
import type { Experiment } from "./experiment";
import { fsviFashion } from "./fashion-mnist";
import { sparseGpCoal } from "./gp-coal";
import { flowVipSkew, multikernelSources, sparseAgainstExact, ulisseConcrete } from "./gp-fidelity";
import { latentSamplers, pseudoMarginalSizes } from "./gp-sampling";
import { gpCgProtein, preconditioners, svgpScale } from "./gp-scale";
import { deepGpUci, implicitUci, nngpUci, rfDgpPower, swsgpPower } from "./gp-uci";
import { laplaceMnist, lastLayerBinary, outlierTraining, rgprMnist } from "./laplace-images";
import { laplaceUci, lulaUci, marglikUci } from "./laplace-uci";
import { matchedPriors } from "./matched-priors";
import { refinedFashion } from "./refinement";
import { dirichletMnist, studentFashion, vognFashion } from "./regularizers";
import { sampledFidelity, sampledMnist } from "./sampled-laplace";
import { fvimcUci, isgdUci, matchedUci } from "./sampling-uci";
import { sfrUci, sfrUpdate } from "./sfr";
import { ctMnist } from "./tomography";
import { fbnnToys, helmholtzFlow, particlesToy } from "./toys";
import { trust } from "./trust";
import { defaultsUci, fsviUci, gfsviDistance, gfsviUci } from "./uci";
import { fbnnUci, particlesUci } from "./variational-uci";

export const experiments: readonly Experiment<object>[] = [
  autoSmall,
  autoLarge,
  autoWine,
  trust,
  defaultsUci,
  fsviUci,
  gfsviUci,
  gfsviDistance,
  fsviFashion,
  helmholtzFlow,
  fbnnUci,
  fbnnToys,
  particlesUci,
  particlesToy,
  dirichletMnist,
  studentFashion,
  vognFashion,
  laplaceUci,
  laplaceMnist,
  lastLayerBinary,
  marglikUci,
  sfrUci,
  sfrUpdate,
  rgprMnist,
  lulaUci,
  outlierTraining,
  refinedFashion,
  matchedPriors,
  matchedUci,
  isgdUci,
  fvimcUci,
  implicitUci,
  deepGpUci,
  flowVipSkew,
  swsgpPower,
  svgpScale,
  rfDgpPower,
  nngpUci,
  preconditioners,
  gpCgProtein,
  latentSamplers,
  pseudoMarginalSizes,
  ulisseConcrete,
  sparseAgainstExact,
  sparseGpCoal,
  multikernelSources,
  toySequence,
  splitMnist,
  splitFashion,
  splitMnist40,
  splitMnist200,
  permutedMnist,
  uspsAdaptation,
  sampledMnist,
  sampledFidelity,
  ctMnist,
  thompsonBandits,
  bayesianOptimizationToys,
  activeLearningUci,
  cartPoleControl,
];
