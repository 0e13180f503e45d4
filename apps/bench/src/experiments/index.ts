import type { Experiment } from "./experiment";
import { fsviFashion } from "./fashion-mnist";
import { laplaceMnist, outlierTraining, rgprMnist } from "./laplace-images";
import { laplaceUci, lulaUci, marglikUci } from "./laplace-tables";
import { sfrUci, sfrUpdate } from "./sfr";
import { defaults, fsviUci, gfsviDistance, gfsviUci } from "./uci";

export const experiments: readonly Experiment[] = [
  defaults,
  fsviUci,
  gfsviUci,
  gfsviDistance,
  fsviFashion,
  laplaceUci,
  laplaceMnist,
  marglikUci,
  sfrUci,
  sfrUpdate,
  rgprMnist,
  lulaUci,
  outlierTraining,
];
