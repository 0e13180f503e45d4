import type { Experiment } from "./experiment";
import { fsviFashion } from "./fashion-mnist";
import { defaults, fsviUci, gfsviDistance, gfsviUci } from "./uci";

export const experiments: readonly Experiment[] = [
  defaults,
  fsviUci,
  gfsviUci,
  gfsviDistance,
  fsviFashion,
];
