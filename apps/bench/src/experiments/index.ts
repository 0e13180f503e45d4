import { autoLarge, autoSmall, autoWine } from "./auto";
import { active, bandits, control, optimization } from "./decisions";
import type { Experiment } from "./experiment";
import { fsviFashion } from "./fashion-mnist";
import { dirichletMnist, studentFashion, vognFashion } from "./regularizers";
import { fbnnToys, helmholtzFlow, particlesToy } from "./toys";
import { fbnnUci, particlesUci } from "./variational-tables";
import { laplaceMnist, outlierTraining, rgprMnist } from "./laplace-images";
import { laplaceUci, lulaUci, marglikUci } from "./laplace-tables";
import { matchedPriors } from "./matched-priors";
import {
  flowVipSkew,
  multikernelSources,
  sparseAgainstExact,
  ulisseConcrete,
} from "./process-fidelity";
import { latentSamplers, pseudoMarginalSizes } from "./process-sampling";
import { gpCgProtein, preconditioners, svgpScale } from "./process-scale";
import { implicitUci, nngpUci, rfDgpPower, swsgpPower } from "./process-tables";
import { refinedFashion } from "./refinement";
import { fvimcUci, isgdUci, matchedUci } from "./sampling-tables";
import { uspsAdaptation } from "./adaptation";
import { sampledFidelity, sampledMnist } from "./sampled-laplace";
import {
  permutedMnist,
  splitFashion,
  splitMnist,
  splitMnist200,
  splitMnist40,
  toySequence,
} from "./sequences";
import { ctMnist } from "./tomography";
import { sfrUci, sfrUpdate } from "./sfr";
import { defaults, fsviUci, gfsviDistance, gfsviUci } from "./uci";

export const experiments: readonly Experiment<object>[] = [
  autoSmall,
  autoLarge,
  autoWine,
  defaults,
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
  bandits,
  optimization,
  active,
  control,
];
