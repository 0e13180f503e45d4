import { defineMethod, type Fitted, type RepresentationFormat } from "@fsvi/model";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { finishFit, fitLaplace } from "../fitting/approximate";
import { fitMapEstimate, mapPresets } from "../fitting/map-estimate";
import { checkLaplaceOptions, laplaceOptions } from "../fitting/options";
import { laplaceFormat } from "../posterior/format";
import type { EvidenceDetails } from "../posterior/representation";

/**
 * The Laplace approximation of a trained network (MacKay, 1992; Daxberger et al., 2021). Given a
 * network without weights, it trains one first. Around the weights θ, with Jacobians J and the
 * likelihood's curvature Λ,
 *
 * ```math
 * \Sigma^{-1} = \sum_n J_n^\top \Lambda_n J_n + \delta I, \qquad
 * f(x) \sim \mathcal{N}\big(f(x; \theta),\; J(x)\, \Sigma\, J(x)^\top\big).
 * ```
 *
 * That is the posterior of the linearised network, so predictions use the linearised network too (Immer,
 * Korzepa and Bauer, 2021). `subset`, `structure` and `curvature` are independent choices. It costs one
 * pass over the data, with a backward pass for each output; tuning the prior precision δ and the noise
 * needs no further pass. `update` conditions the linearised network on more rows, keeping δ and the noise.
 */
export const laplace = defineMethod({
  name: "laplace",
  summary: "The Laplace approximation of a trained network",
  tasks: ["regression", "classification"],
  schema: z.strictObject(laplaceOptions),
  presets: mapPresets,
  format: laplaceFormat as RepresentationFormat<EvidenceDetails>,
  async fit(problem, options, { key, monitor }) {
    checkLaplaceOptions(problem, options);
    const [trainKey, fitKey] = splitKey(key);
    const needsValidation = options.tune === "validation";
    const map = await fitMapEstimate(problem, options, { key: trainKey, monitor }, needsValidation);
    const fit = await fitLaplace(problem, map, options, { key: fitKey, monitor });
    return finishFit(problem, fit, map.validation) as Fitted<EvidenceDetails>;
  },
});
