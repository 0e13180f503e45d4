// Synthetic problems whose point is a picture.
import type { SplitData } from "@fsvi/bench";
import {
  adam,
  gaussian,
  helmholtzNetwork,
  type Method,
  mlp,
  type RegressionPosterior,
} from "@fsvi/model";
import {
  boxContext,
  gpPrior,
  helmholtzPrior,
  periodic,
  piecewiseConstantPrior,
  piecewiseLinearPrior,
  rbf,
  sum,
} from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { fbnn, fSvgd, gfsvi, mfvi, svgd } from "@fsvi/vi";
import * as Plot from "@observablehq/plot";
import { bandMarks, BLUE, GREY, INK, ORANGE } from "../report/plot";
import type { Experiment, SplitRun } from "./experiment";
import { average, withoutSafeguards } from "./support";

const drawUniform = (seed: number, count: number, low: number, high: number) =>
  T.add(T.mul(T.randomUniform(T.randomKey(seed), [count]), high - low), low).toArray<number[]>();
const drawNormal = (seed: number, count: number) =>
  T.randomNormal(T.randomKey(seed), [count]).toArray<number[]>();

/** Noisy readings at `x` to train on, and the truth along `domain` to look at. */
function makeCurveData(
  truth: (x: number) => number,
  x: number[],
  noise: number,
  domain: [number, number],
): SplitData {
  const makeRows = (inputs: number[], errors: number[] = []) => ({
    x: T.tensor(inputs.map((t) => [t])),
    y: inputs.map((t, i) => truth(t) + noise * (errors[i] ?? 0)),
    task: "regression" as const,
  });
  return {
    train: makeRows(x, drawNormal(7, x.length)),
    test: makeRows(T.linspace(...domain, 150).toArray()),
  };
}

/** Fits, and draws the posterior band beside the truth. Returns the mean epistemic deviation and the RMSE. */
async function fitAndDrawCurve(
  title: string,
  method: Method,
  { train, test, fit, draw }: SplitRun,
  range: [number, number],
): Promise<Record<string, number>> {
  const posterior = (await method.fit(train, withoutSafeguards(fit))) as RegressionPosterior;
  const x = [...test.x.data()];
  const predictive = posterior.predict(test.x);
  const deviations = predictive.epistemicVariance.map(Math.sqrt);
  const bandEdge = (side: number) => predictive.mean.map((m, i) => m + 2 * side * deviations[i]);
  draw({
    title,
    x: { label: null },
    y: { label: null, domain: range },
    marks: [
      bandMarks({
        x,
        center: predictive.mean,
        lower: bandEdge(-1),
        upper: bandEdge(1),
        functions: posterior.sampleFunctions(test.x, { count: 4 }),
      }),
      Plot.lineY(x, { x, y: test.y, stroke: GREY, strokeDasharray: "4 3", clip: true }),
      Plot.dot(train.y, { x: [...train.x.data()], y: train.y, fill: INK, r: 2 }),
    ],
  });
  return {
    [`${title}: mean deviation`]: average(deviations),
    [`${title}: RMSE`]: Math.sqrt(
      average(predictive.mean.map((m, i) => (m - Number(test.y[i])) ** 2)),
    ),
  };
}

const inputsNearEnds = [...drawUniform(1, 20, 0, 0.2), ...drawUniform(2, 20, 0.8, 1)];

function piecewiseConstant(x: number): number {
  if (x < 0.1) return 0.7;
  return x < 0.55 ? 0.25 : 0.6;
}

function piecewiseLinear(x: number): number {
  if (x < 0.5) return 0.8 - x;
  if (x < 0.85) return 0.3 + (x - 0.5);
  return (0.65 * (1 - x)) / 0.15;
}

const TOYS = {
  periodic: {
    data: () =>
      makeCurveData(
        (x) => 2 * Math.sin(4 * x),
        [...drawUniform(1, 10, -2, -0.5), ...drawUniform(2, 10, 0.5, 2)],
        0.2,
        [-5, 5],
      ),
    prior: () => gpPrior(sum(periodic({ period: Math.PI / 2 }), rbf())),
    domain: { lower: -5, upper: 5 },
    noise: 0.2,
    range: [-4, 4],
  },
  "piecewise-constant": {
    data: () => makeCurveData(piecewiseConstant, inputsNearEnds, 0.02, [0, 1]),
    prior: piecewiseConstantPrior,
    domain: { lower: 0, upper: 1 },
    noise: 0.02,
    range: [-0.3, 1.3],
  },
  "piecewise-linear": {
    data: () => makeCurveData(piecewiseLinear, inputsNearEnds, 0.02, [0, 1]),
    prior: piecewiseLinearPrior,
    domain: { lower: 0, upper: 1 },
    noise: 0.02,
    range: [-0.3, 1.3],
  },
};

export const fbnnToys: Experiment = {
  id: "fbnn-toys",
  title: "fBNN under periodic and piecewise priors",
  source: "Sun, Zhang, Shi and Grosse (2019), figures 1 and 2",
  protocol:
    "Two hidden layers of 50 tanh units, 8,000 steps, 30 functions and 40 context points a step, beside `mfvi` on the same network. The piecewise priors are known only by their draws. Bands are two standard deviations of the function, and the dashed line is the truth. The paper gives no figures to compare.",
  datasets: Object.keys(TOYS),
  load: async (name) => [TOYS[name as keyof typeof TOYS].data()],
  async measure(run) {
    const name = run.dataset as keyof typeof TOYS;
    const { prior, domain, noise, range } = TOYS[name];
    const common = {
      network: mlp({ hidden: [50, 50], activation: "tanh" }),
      likelihood: gaussian({ noiseVariance: noise ** 2 }),
      steps: run.quick ? 200 : 8000,
    };
    const functional = fbnn({
      ...common,
      prior: prior(),
      context: boxContext(domain),
      contextPoints: 40,
      batchSize: 40,
      trainingSamples: 30,
      annealing: 0.2,
      gamma: 0.05,
      referencePoints: 0,
    });
    const drawFit = (method: Method) =>
      fitAndDrawCurve(
        method.name,
        method,
        {
          ...run,
          draw: (panel) => run.draw({ ...panel, title: `${panel.title}, ${name}` }),
        },
        range as [number, number],
      );
    return { ...(await drawFit(functional)), ...(await drawFit(mfvi(common))) };
  },
};

export const particlesToy: Experiment = {
  id: "particles-toy",
  title: "Particles in weight space collapse as the network widens",
  source: "Wang, Ren, Zhu and Zhang (2019), figure 1",
  protocol:
    "The paper's 20 points and 50 particles, with one hidden layer of 5 or 100 ReLU units, a fixed noise, standard normal weights as the prior, and 5,000 steps. Bands are two standard deviations of the function, and the dashed line is the truth. The paper gives no figures to compare.",
  datasets: ["toy"],
  load: async () => [
    makeCurveData(
      (x) => x + Math.sin(4 * x) + Math.sin(13 * x),
      [...drawUniform(1, 12, 0, 0.6), ...drawUniform(2, 8, 0.8, 1)],
      0.1,
      [-0.3, 1.3],
    ),
  ],
  async measure(run) {
    const figures: Record<string, number> = {};
    for (const width of [5, 100]) {
      const common = {
        network: mlp({ hidden: [width], activation: "relu" }),
        likelihood: gaussian({ noiseVariance: 0.01 }),
        particles: 50,
        steps: run.quick ? 200 : 5000,
      };
      for (const method of [
        svgd(common),
        fSvgd({ ...common, prior: { type: "network", scaling: "none" } }),
      ]) {
        Object.assign(
          figures,
          await fitAndDrawCurve(`${method.name}, ${width} units`, method, run, [-3, 4]),
        );
      }
    }
    return figures;
  },
};

/** Two vortices that turn opposite ways. */
function vortices(x: T.Tensor): T.Tensor {
  const vortex = (centre: number[], strength: number) => {
    const offset = T.sub(x, T.tensor(centre));
    const rotation = T.tensor([
      [0, strength],
      [-strength, 0],
    ]);
    const squaredDistance = T.sum(T.square(offset), 1, { keepDims: true });
    return T.mul(T.matmul(offset, rotation), T.exp(T.mul(squaredDistance, -0.5)));
  };
  return T.add(vortex([-1.2, 0.3], 1.5), vortex([1.3, -0.4], -1.5));
}

const gridPoints = T.tensor(
  Array.from({ length: 169 }, (_, i) => [(i % 13) / 2 - 3, Math.floor(i / 13) / 2 - 3]),
);

function arrowMarks(x: T.Tensor, flow: number[][], stroke: string): Plot.Markish {
  return Plot.vector(x.toArray<number[][]>(), {
    x: (point) => point[0],
    y: (point) => point[1],
    length: (_, i) => 20 * Math.hypot(...flow[i]),
    rotate: (_, i) => (180 / Math.PI) * Math.atan2(flow[i][0], flow[i][1]),
    stroke,
    strokeWidth: 1.2,
  });
}

export const helmholtzFlow: Experiment = {
  id: "gfsvi-helmholtz",
  title: "A flow field from twenty arrows",
  protocol:
    "Two vortices are read at 20 random places, with a noise of 0.05, over five draws of the places. `gfsvi` is given the Helmholtz network and prior (Cinquin and Bamler, 2024), or a plain network with an RBF prior on each component. Both have layers of 30 tanh units and 4,000 steps. The error is over a grid.",
  datasets: ["vortices"],
  load: async () =>
    [0, 1, 2, 3, 4].map((seed) => {
      const makeRows = {
        x: T.reshape(T.tensor(drawUniform(seed, 40, -2.5, 2.5)), [20, 2]),
        y: [],
        task: "regression" as const,
      };
      return { train: makeRows, test: makeRows };
    }),
  async measure({ train: { x }, quick, fit, draw }) {
    const y = T.add(
      vortices(x),
      T.mul(T.randomNormal(T.randomKey(100 + (fit.seed ?? 0)), x.shape), 0.05),
    );
    const layers = { hidden: [30, 30], activation: "tanh" } as const;
    const common = {
      likelihood: gaussian({ noiseVariance: 0.05 ** 2 }),
      context: boxContext({ lower: -3, upper: 3 }),
      contextPoints: 32,
      gamma: 1e-4,
      variances: "free" as const,
      referencePoints: 0,
      standardize: false,
      steps: quick ? 100 : 4000,
      optimizer: adam({ learningRate: 0.02 }),
    };
    const methods = {
      Helmholtz: gfsvi({ ...common, network: helmholtzNetwork(layers), prior: helmholtzPrior() }),
      plain: gfsvi({ ...common, network: mlp(layers), prior: gpPrior(rbf()) }),
    };
    const drawFlow = (title: string, flow: number[][], colour: string) =>
      draw({
        title,
        x: { label: null },
        y: { label: null },
        inset: 10,
        length: { type: "identity" },
        marks: [arrowMarks(gridPoints, flow, colour), arrowMarks(x, y.toArray(), ORANGE)],
      });

    const truth = vortices(gridPoints);
    drawFlow("The truth, and the readings", truth.toArray(), GREY);
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const predictive = (await method.fit({ x, y }, withoutSafeguards(fit))).predict(gridPoints);
      drawFlow(`gfsvi, ${name}`, predictive.mean as number[][], BLUE);
      const errors = T.sub(T.tensor(predictive.mean as number[][]), truth);
      figures[`${name}: RMSE`] = Math.sqrt(T.mean(T.square(errors)).item());
      figures[`${name}: NLL`] = -average(predictive.logProb(truth));
    }
    return figures;
  },
};
