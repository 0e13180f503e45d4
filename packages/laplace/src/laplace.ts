import { defineMethod, type Fitted, type RepresentationFormat } from "@fsvi/model";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { approximate, fittedOf, laplaceOptions, requireOptions } from "./approximate";
import { laplaceFormat } from "./posterior/format";
import type { EvidenceDetails } from "./posterior/representation";
import { startFrom, startPresets } from "./start";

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
 * That is the posterior of the linearised network, which therefore also predicts (Immer, Korzepa and
 * Bauer, 2021). `subset`, `structure` and `curvature` are independent. It costs one pass over the
 * data, with a backward pass for each output; tuning δ and the noise needs no other. `update` takes
 * more rows into the linearised network, keeping δ and the noise.
 */
export const laplace = defineMethod({
  name: "laplace",
  summary: "The Laplace approximation of a trained network",
  tasks: ["regression", "classification"],
  schema: z.strictObject(laplaceOptions),
  presets: startPresets,
  format: laplaceFormat as RepresentationFormat<EvidenceDetails>,
  async fit(problem, options, { key, monitor }) {
    requireOptions(problem, options);
    const [trainKey, fitKey] = splitKey(key);
    const start = await startFrom(
      problem,
      options,
      { key: trainKey, monitor },
      options.tune === "validation",
    );
    return fittedOf(
      problem,
      start,
      await approximate(problem, start, options, { key: fitKey, monitor }),
    ) as Fitted<EvidenceDetails>;
  },
});
