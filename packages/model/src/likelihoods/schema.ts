import { componentOption } from "../components/option";
import { bernoulli, categorical } from "./classification";
import { gaussian } from "./gaussian";
import type { Likelihood } from "./likelihood";
import { mixedLabels, noneClass, outlierExposure, softLabels } from "./outliers";
import { poisson } from "./poisson";
import { studentT } from "./student-t";
import { ordinal, probit, robustMax } from "./thresholds";
import { volatility } from "./volatility";

export const likelihoodSchema = componentOption<Likelihood>("likelihood", () => ({
  gaussian,
  "student-t": studentT,
  poisson,
  categorical,
  bernoulli,
  probit,
  ordinal,
  "robust-max": robustMax,
  volatility,
  "none-class": noneClass,
  "soft-labels": softLabels,
  "mixed-labels": mixedLabels,
  "outlier-exposure": outlierExposure,
}));
