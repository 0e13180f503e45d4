// Values from laplace-torch 0.1a2, with BackPACK's exact Gauss-Newton matrix in float64.
import { gaussian, mlp, trainedNetwork } from "@fsvi/model";
import { expectClose } from "#testing";
import { describe, test } from "vitest";
import { laplace } from "../src";
import oracle from "./fixtures/laplace-torch.json";

const NAMES = { last_layer: "last-layer", diag: "diagonal", kron: "kronecker" };

describe.each(oracle.cases)(
  "$task",
  ({ task, activation, priorPrecision, noiseStd, layers, x, y, xTest, results }) => {
    const outputs = layers.at(-1).bias.length;
    const network = trainedNetwork({
      network: mlp({
        hidden: layers.slice(0, -1).map(({ bias }) => bias.length),
        activation,
        dtype: "float64",
      }),
      inputShape: [x[0].length],
      outputs,
      weights: Object.fromEntries(layers.map((layer, i) => [`dense${i}`, layer])),
    });
    const likelihood = noiseStd ? gaussian({ noiseVariance: noiseStd ** 2 }) : undefined;

    test.each(results)("$subset, $structure", async (expected) => {
      const [subset, structure] = [expected.subset, expected.structure].map(
        (name) => NAMES[name] ?? name,
      );
      const posterior = await laplace({
        network,
        likelihood,
        priorPrecision,
        subset,
        structure,
        tune: "none",
      }).fit({ x, y, task });
      expectClose(posterior.logEvidence, expected.logEvidence, 1e-8);
      for (let pair = 0; pair < outputs ** 2; pair++) {
        const c = Math.floor(pair / outputs);
        const d = pair % outputs;
        expectClose(
          posterior.covariance(xTest, c, d).map((row, i) => row[i]),
          expected.outputCovariance.map((matrix) => matrix[c][d]),
          1e-8,
        );
      }
      const p = posterior.predict(xTest);
      if (noiseStd)
        expectClose(
          [p.mean, p.epistemicVariance],
          [expected.outputMean, expected.outputCovariance],
          1e-8,
        );
      else expectClose(p.probabilities, expected.probitProbabilities, 1e-8);
    });
  },
);
