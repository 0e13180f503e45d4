import { mlp, type WeightPrior } from "@fsvi/model";
import { gaussianWeightPrior, gpPrior, matchWeightPrior, pointsContext, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { BLUE, GREY } from "../report/plot";
import type { Experiment } from "./experiment";

const POINTS = 100;
const DRAWS = 1000;
const SHOWN_FUNCTIONS = 5;

const kernel = rbf({ lengthscale: 1, variance: 1 });
const network = mlp({ hidden: [50, 50, 50], activation: "tanh" });

/**
 * The squared maximum mean discrepancy between two sets of functions, by an RBF kernel on their
 * mean squared difference.
 */
function squaredMmd(a: T.Tensor, b: T.Tensor): number {
  const meanKernel = (p: T.Tensor, q: T.Tensor) =>
    T.mean(T.exp(T.div(T.squaredDistance(p, q), -POINTS))).item();
  return meanKernel(a, a) + meanKernel(b, b) - 2 * meanKernel(a, b);
}

export const matchedPriors: Experiment = {
  id: "matched-priors",
  title: "A network's functions before and after its prior is matched",
  source: "Tran, Rossi, Milios and Filippone (2022), section 4",
  protocol:
    "Three layers of 50 tanh units, matched for 300 steps to a Gaussian process with an RBF kernel of lengthscale 1 on a grid from −5 to 5. The squared maximum mean discrepancy is from 1,000 functions of each side, and the target's own is that between two such sets. The paper gives no figures to compare.",
  datasets: ["grid"],
  async load() {
    const rows = {
      x: T.expandDims(T.linspace(-5, 5, POINTS), 1),
      y: new Array<number>(POINTS).fill(0),
      task: "regression" as const,
    };
    return [{ train: rows, test: rows }];
  },
  async measure({ train, fit, quick, draw }) {
    const x = [...train.x.data()];
    const architecture = network.build([1], 1);
    const factor = T.choleskyWithJitter(kernel.gram(train.x)).factor;
    const sampleTarget = (seed: number) =>
      T.transpose(T.matmul(factor, T.randomNormal(T.randomKey(seed), [POINTS, DRAWS])));
    const sampleNetworks = (prior: WeightPrior) => {
      const sampleOne = (key: T.Key) =>
        T.squeeze(architecture.apply(prior.bind(architecture).sample(key), train.x), 1);
      return T.cast(T.jit(T.vmap(sampleOne))(T.splitKeys(T.randomKey(0), DRAWS)), "float64");
    };
    const functions: Record<string, T.Tensor> = {
      "the target": sampleTarget(1),
      "before matching": sampleNetworks(gaussianWeightPrior()),
    };
    for (const family of ["gaussian", "hierarchical", "flow"] as const) {
      const settings = {
        network,
        family,
        standardize: false,
        steps: quick ? 5 : 300,
        criticSteps: 100,
        contextPoints: POINTS,
      };
      const target = {
        target: gpPrior(kernel, { optimize: false }),
        context: pointsContext({ points: train.x }),
      };
      const prior = await matchWeightPrior(train, { ...settings, ...target, ...fit });
      functions[`matched, ${family}`] = sampleNetworks(prior);
    }

    return Object.fromEntries(
      Object.entries(functions).map(([title, f]) => {
        const halfWidth = T.mul(T.sqrt(T.mean(T.square(f), 0)), 2).toArray<number[]>();
        const curves = T.slice(f, 0, SHOWN_FUNCTIONS).toArray<number[][]>();
        draw({
          title,
          x: { label: null },
          y: { label: null, domain: [-4, 4] },
          marks: [
            Plot.areaY(x, {
              x,
              y1: halfWidth.map((value) => -value),
              y2: halfWidth,
              fill: GREY,
              fillOpacity: 0.2,
              clip: true,
            }),
            ...curves.map((y) => Plot.lineY(x, { x, y, stroke: BLUE, strokeWidth: 1, clip: true })),
          ],
        });
        return [`${title}: discrepancy`, squaredMmd(f, sampleTarget(2))];
      }),
    );
  },
};
