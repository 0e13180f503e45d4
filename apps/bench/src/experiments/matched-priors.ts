import { mlp, type WeightPrior } from "@fsvi/model";
import { gaussianWeightPrior, gpPrior, matchWeightPrior, pointsContext, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import * as Plot from "@observablehq/plot";
import { BLUE, GREY } from "../report/plot";
import type { Experiment } from "./experiment";

const POINTS = 100;
const DRAWS = 1000;
const SHOWN = 5;

const kernel = rbf({ lengthscale: 1, variance: 1 });
const network = mlp({ hidden: [50, 50, 50], activation: "tanh" });

/** The squared maximum mean discrepancy between two sets of functions, by an RBF kernel on their mean squared gap. */
function discrepancy(a: T.Tensor, b: T.Tensor): number {
  const closeness = (p: T.Tensor, q: T.Tensor) =>
    T.mean(T.exp(T.div(T.squaredDistance(p, q), -POINTS))).item();
  return closeness(a, a) + closeness(b, b) - 2 * closeness(a, b);
}

export const matchedPriors: Experiment = {
  id: "matched-priors",
  title: "A network's functions before and after its prior is matched",
  source: "Tran, Rossi, Milios and Filippone (2022), section 4",
  protocol:
    "Three layers of 50 tanh units, matched for 300 steps to an RBF process of lengthscale 1 on a grid from −5 to 5. The squared maximum mean discrepancy is from 1,000 functions of each side, and the target's own is that between two such sets. The paper gives no figures to compare.",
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
    const ofTarget = (seed: number) =>
      T.transpose(T.matmul(factor, T.randomNormal(T.randomKey(seed), [POINTS, DRAWS])));
    const under = (prior: WeightPrior) => {
      const one = (key: T.Key) =>
        T.squeeze(architecture.apply(prior.bind(architecture).sample(key), train.x), 1);
      return T.cast(T.jit(T.vmap(one))(T.splitKeys(T.randomKey(0), DRAWS)), "float64");
    };
    const functions: Record<string, T.Tensor> = {
      "the target": ofTarget(1),
      "before matching": under(gaussianWeightPrior()),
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
      functions[`matched, ${family}`] = under(
        await matchWeightPrior(train, { ...settings, ...target, ...fit }),
      );
    }

    return Object.fromEntries(
      Object.entries(functions).map(([title, f]) => {
        const reach = T.mul(T.sqrt(T.mean(T.square(f), 0)), 2).toArray<number[]>();
        const curves = T.slice(f, 0, SHOWN).toArray<number[][]>();
        draw({
          title,
          x: { label: null },
          y: { label: null, domain: [-4, 4] },
          marks: [
            Plot.areaY(x, {
              x,
              y1: reach.map((value) => -value),
              y2: reach,
              fill: GREY,
              fillOpacity: 0.2,
              clip: true,
            }),
            ...curves.map((y) => Plot.lineY(x, { x, y, stroke: BLUE, strokeWidth: 1, clip: true })),
          ],
        });
        return [`${title}: discrepancy`, discrepancy(f, ofTarget(2))];
      }),
    );
  },
};
