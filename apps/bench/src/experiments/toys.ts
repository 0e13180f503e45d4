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
import type { Attempt, Experiment } from "./experiment";
import { average } from "./support";

const uniform = (seed: number, count: number, low: number, high: number) =>
  T.add(T.mul(T.randomUniform(T.randomKey(seed), [count]), high - low), low).toArray<number[]>();
const normal = (seed: number, count: number) =>
  T.randomNormal(T.randomKey(seed), [count]).toArray<number[]>();

/** Noisy readings at `x` to train on, and the truth along `domain` to look at. */
function curve(
  truth: (x: number) => number,
  x: number[],
  noise: number,
  domain: [number, number],
): SplitData {
  const rows = (inputs: number[], errors: number[] = []) => ({
    x: T.tensor(inputs.map((t) => [t])),
    y: inputs.map((t, i) => truth(t) + noise * (errors[i] ?? 0)),
    task: "regression" as const,
  });
  return { train: rows(x, normal(7, x.length)), test: rows(T.linspace(...domain, 150).toArray()) };
}

/** Fits, draws the band of the function beside the truth, and gives its mean deviation and its error. */
async function showCurve(
  title: string,
  method: Method,
  { train, test, fit, draw }: Attempt,
  range: [number, number],
): Promise<Record<string, number>> {
  const posterior = (await method.fit(train, fit)) as RegressionPosterior;
  const x = [...test.x.data()];
  const p = posterior.predict(test.x);
  const deviations = p.epistemicVariance.map(Math.sqrt);
  const edge = (side: number) => p.mean.map((m, i) => m + 2 * side * deviations[i]);
  draw({
    title,
    x: { label: null },
    y: { label: null, domain: range },
    marks: [
      bandMarks({
        x,
        center: p.mean,
        lower: edge(-1),
        upper: edge(1),
        functions: posterior.sampleFunctions(test.x, { count: 4 }),
      }),
      Plot.lineY(x, { x, y: test.y, stroke: GREY, strokeDasharray: "4 3", clip: true }),
      Plot.dot(train.y, { x: [...train.x.data()], y: train.y, fill: INK, r: 2 }),
    ],
  });
  return {
    [`${title}: mean deviation`]: average(deviations),
    [`${title}: RMSE`]: Math.sqrt(average(p.mean.map((m, i) => (m - Number(test.y[i])) ** 2))),
  };
}

const ends = [...uniform(1, 20, 0, 0.2), ...uniform(2, 20, 0.8, 1)];

const TOYS = {
  periodic: {
    data: () =>
      curve(
        (x) => 2 * Math.sin(4 * x),
        [...uniform(1, 10, -2, -0.5), ...uniform(2, 10, 0.5, 2)],
        0.2,
        [-5, 5],
      ),
    prior: () => gpPrior(sum(periodic({ period: Math.PI / 2 }), rbf())),
    domain: { lower: -5, upper: 5 },
    noise: 0.2,
    range: [-4, 4],
  },
  "piecewise-constant": {
    data: () => curve((x) => (x < 0.1 ? 0.7 : x < 0.55 ? 0.25 : 0.6), ends, 0.02, [0, 1]),
    prior: piecewiseConstantPrior,
    domain: { lower: 0, upper: 1 },
    noise: 0.02,
    range: [-0.3, 1.3],
  },
  "piecewise-linear": {
    data: () =>
      curve(
        (x) => (x < 0.5 ? 0.8 - x : x < 0.85 ? 0.3 + (x - 0.5) : (0.65 * (1 - x)) / 0.15),
        ends,
        0.02,
        [0, 1],
      ),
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
    "Two hidden layers of 50 tanh units, 8,000 steps, 30 functions and 40 context points a step, beside `mfvi` on the same network. The piecewise priors are known only by their draws. Bands are two deviations of the function, and the dashed line is the truth. The paper gives no figures to compare.",
  datasets: Object.keys(TOYS),
  load: async (name) => [TOYS[name as keyof typeof TOYS].data()],
  async measure(attempt) {
    const name = attempt.dataset as keyof typeof TOYS;
    const { prior, domain, noise, range } = TOYS[name];
    const common = {
      network: mlp({ hidden: [50, 50], activation: "tanh" }),
      likelihood: gaussian({ noiseVariance: noise ** 2 }),
      steps: attempt.quick ? 200 : 8000,
    };
    const functional = fbnn({
      ...common,
      prior: prior(),
      context: boxContext(domain),
      contextPoints: 40,
      batchSize: 40,
      trainingSamples: 30,
      annealing: 0.2,
    });
    const named = (method: Method) =>
      showCurve(
        method.name,
        method,
        {
          ...attempt,
          draw: (panel) => attempt.draw({ ...panel, title: `${panel.title}, ${name}` }),
        },
        range as [number, number],
      );
    return { ...(await named(functional)), ...(await named(mfvi(common))) };
  },
};

export const particlesToy: Experiment = {
  id: "particles-toy",
  title: "Particles in weight space collapse as the network widens",
  source: "Wang, Ren, Zhu and Zhang (2019), figure 1",
  protocol:
    "The paper's 20 points and 50 particles, with one hidden layer of 5 or 100 ReLU units, a fixed noise, standard normal weights as the prior, and 5,000 steps. Bands are two deviations of the function, and the dashed line is the truth. The paper gives no figures to compare.",
  datasets: ["toy"],
  load: async () => [
    curve(
      (x) => x + Math.sin(4 * x) + Math.sin(13 * x),
      [...uniform(1, 12, 0, 0.6), ...uniform(2, 8, 0.8, 1)],
      0.1,
      [-0.3, 1.3],
    ),
  ],
  async measure(attempt) {
    const figures: Record<string, number> = {};
    for (const width of [5, 100]) {
      const common = {
        network: mlp({ hidden: [width], activation: "relu" }),
        likelihood: gaussian({ noiseVariance: 0.01 }),
        particles: 50,
        steps: attempt.quick ? 200 : 5000,
      };
      for (const method of [
        svgd(common),
        fSvgd({ ...common, prior: { type: "network", scaling: "none" } }),
      ]) {
        Object.assign(
          figures,
          await showCurve(`${method.name}, ${width} units`, method, attempt, [-3, 4]),
        );
      }
    }
    return figures;
  },
};

/** Two vortices that turn opposite ways. */
function vortices(x: T.Tensor): T.Tensor {
  const about = (centre: number[], strength: number) => {
    const offset = T.sub(x, T.tensor(centre));
    return T.mul(
      T.matmul(
        offset,
        T.tensor([
          [0, strength],
          [-strength, 0],
        ]),
      ),
      T.exp(T.mul(T.sum(T.square(offset), 1, { keepDims: true }), -0.5)),
    );
  };
  return T.add(about([-1.2, 0.3], 1.5), about([1.3, -0.4], -1.5));
}

const plane = T.tensor(
  Array.from({ length: 169 }, (_, i) => [(i % 13) / 2 - 3, Math.floor(i / 13) / 2 - 3]),
);

function arrows(x: T.Tensor, flow: number[][], stroke: string): Plot.Markish {
  return Plot.vector(x.toArray<number[][]>(), {
    x: (at) => at[0],
    y: (at) => at[1],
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
      const rows = {
        x: T.reshape(T.tensor(uniform(seed, 40, -2.5, 2.5)), [20, 2]),
        y: [],
        task: "regression" as const,
      };
      return { train: rows, test: rows };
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
      standardize: false,
      steps: quick ? 100 : 4000,
      optimizer: adam({ learningRate: 0.02 }),
    };
    const methods = {
      Helmholtz: gfsvi({ ...common, network: helmholtzNetwork(layers), prior: helmholtzPrior() }),
      plain: gfsvi({ ...common, network: mlp(layers), prior: gpPrior(rbf()) }),
    };
    const show = (title: string, flow: number[][], colour: string) =>
      draw({
        title,
        x: { label: null },
        y: { label: null },
        inset: 10,
        length: { type: "identity" },
        marks: [arrows(plane, flow, colour), arrows(x, y.toArray(), ORANGE)],
      });

    show("The truth, and the readings", vortices(plane).toArray(), GREY);
    const figures: Record<string, number> = {};
    for (const [name, method] of Object.entries(methods)) {
      const p = (await method.fit({ x, y }, fit)).predict(plane);
      show(`gfsvi, ${name}`, p.mean as number[][], BLUE);
      figures[`${name}: RMSE`] = Math.sqrt(
        T.mean(T.square(T.sub(T.tensor(p.mean as number[][]), vortices(plane)))).item(),
      );
      figures[`${name}: NLL`] = -average(p.logProb(vortices(plane)));
    }
    return figures;
  },
};
