// What can be chosen, and the call to the library that each choice makes.
import type { Task } from "@fsvi/model";
import { PLOT_LIMIT } from "./scene";

export interface Call {
  readonly call: string;
  readonly args: readonly Expression[];
}

export type Expression =
  | number
  | boolean
  | string
  | number[]
  | number[][]
  | Call
  | { readonly [option: string]: Expression };

const call = (name: string, ...args: Expression[]): Call => ({ call: name, args });

interface Scales {
  readonly [option: string]: number;
}

export const priors: Record<string, { label: string; kernel(scales: Scales): Call }> = {
  smooth: { label: "Smooth", kernel: (scales) => call("rbf", scales) },
  supple: { label: "Supple", kernel: (scales) => call("matern52", scales) },
  rough: { label: "Rough", kernel: (scales) => call("matern12", scales) },
  periodic: { label: "Periodic", kernel: (scales) => call("periodic", { ...scales, period: 3 }) },
  trend: {
    label: "Trend",
    kernel: ({ variance, lengthscale }) =>
      call(
        "sum",
        call("linear", { variance: variance / 4 }),
        call("rbf", { variance: variance / 10, lengthscale }),
      ),
  },
};

interface Parts {
  readonly kernel: Call;
  readonly context: Call;
  /** The options of every network method. */
  readonly training: Record<string, Expression>;
}

interface MethodEntry {
  readonly about: string;
  readonly takesKernel?: boolean;
  /** The one task that it is offered for, if not both. */
  readonly only?: Task;
  /** The training steps of a full fit. The exact Gaussian process has none. */
  readonly steps?: number;
  make(parts: Parts): Call;
}

const NOISE_VARIANCE = 0.01;
const predictiveSamples = 40;

const fixedGpPrior = (kernel: Call) => call("gpPrior", kernel, { optimize: false });

export const methods: Record<string, MethodEntry> = {
  gfsvi: {
    about: "A neural network, trained to behave as the prior says wherever there are no data.",
    takesKernel: true,
    steps: 1000,
    make: ({ kernel, context, training }) =>
      call("gfsvi", {
        prior: fixedGpPrior(kernel),
        context,
        contextPoints: 24,
        gamma: 1e-4,
        predictiveSamples,
        ...training,
      }),
  },
  gp: {
    about: "The exact Gaussian process posterior, which gfsvi approximates.",
    takesKernel: true,
    only: "regression",
    make: ({ kernel }) =>
      call("exactGp", {
        kernel,
        noiseVariance: NOISE_VARIANCE,
        optimize: false,
        standardize: false,
      }),
  },
  fsvi: {
    about:
      "A network whose outputs are pulled towards those of a random network, which is its prior.",
    steps: 2000,
    make: ({ context, training }) =>
      call("fsvi", {
        context,
        contextPoints: 16,
        priorVariance: 1,
        predictiveSamples,
        ...training,
      }),
  },
  "f-svgd": {
    about: "Eight networks that follow the prior, and push each other's predictions apart.",
    takesKernel: true,
    steps: 600,
    make: ({ kernel, context, training }) =>
      call("fSvgd", {
        prior: fixedGpPrior(kernel),
        context,
        contextPoints: 6,
        priorPoints: 12,
        particles: 8,
        jitter: 0.01,
        ...training,
      }),
  },
  svgd: {
    about:
      "Eight networks that push each other's weights apart, which need not make their predictions differ.",
    steps: 600,
    make: ({ training }) => call("svgd", { particles: 8, ...training }),
  },
  "fs-eb": {
    about: "One network, pulled towards 0 as the prior says. Its band is only the noise.",
    takesKernel: true,
    steps: 1500,
    make: ({ kernel, context, training }) =>
      call("fsEb", {
        prior: fixedGpPrior(kernel),
        context,
        contextPoints: 12,
        jitter: 0.01,
        ...training,
      }),
  },
  "student-t-eb": {
    about: "Dropout, with a heavy-tailed pull towards 0 that confident outputs can escape.",
    takesKernel: true,
    steps: 1500,
    make: ({ kernel, context, training }) =>
      call("studentTEb", {
        prior: fixedGpPrior(kernel),
        context,
        contextPoints: 12,
        jitter: 0.01,
        predictiveSamples,
        ...training,
      }),
  },
  "dirichlet-fvi": {
    about: "A network whose class probabilities are pulled towards even odds all over the plane.",
    only: "classification",
    steps: 1500,
    make: ({ context, training }) =>
      call("dirichletFvi", {
        family: "map",
        context,
        contextPoints: 32,
        klWeight: 0.3,
        ...training,
      }),
  },
  laplace: {
    about: "An ordinary network, given error bars afterwards from the curvature of its loss.",
    steps: 2000,
    make: ({ training }) =>
      call("laplace", { subset: "all", structure: "gp", tune: "none", ...training }),
  },
  rgpr: {
    about:
      "A last-layer Laplace approximation, plus a variance that grows as the cube of the distance.",
    only: "regression",
    steps: 2000,
    make: ({ training }) =>
      call("rgpr", { tune: "none", tuneResidual: false, residualScale: 0.3, ...training }),
  },
  vogn: {
    about: "A Gaussian on each weight, whose variance comes from the optimiser's own curvature.",
    steps: 3000,
    make: ({ training: { optimizer, ...training } }) =>
      call("vogn", { curvature: "gauss-newton", damping: 1, predictiveSamples, ...training }),
  },
  mfvi: {
    about:
      "A Gaussian on each weight. Its prior is on the weights, and says little about the function.",
    steps: 3000,
    make: ({ training }) => call("mfvi", { predictiveSamples, ...training }),
  },
  ensemble: {
    about:
      "Five networks from different starts. It is uncertain only where they happen to disagree.",
    steps: 1000,
    make: ({ training }) => call("ensemble", { priorPrecision: 0.1, ...training }),
  },
  dropout: {
    about:
      "One network under random masks. Its uncertainty comes from the dropout rate, more than from the data.",
    steps: 2000,
    make: ({ training }) =>
      call("dropout", { priorPrecision: 0.1, predictiveSamples, ...training }),
  },
  map: {
    about: "One ordinary network. It is as confident far from the data as among them.",
    steps: 2000,
    make: ({ training }) => call("map", { priorPrecision: 0.1, ...training }),
  },
};

export interface Choice {
  readonly task: Task;
  readonly method: string;
  readonly prior: string;
  readonly lengthscale: number;
}

/** The call that makes the chosen method, training for this share of its steps. */
export function recipe({ task, method, prior, lengthscale }: Choice, share = 1): Call {
  const { steps = 0, make } = methods[method];
  // Logits must be free to reach several units for a confident prediction.
  const variance = task === "regression" ? 1 : 9;
  return make({
    kernel: priors[prior].kernel({ variance, lengthscale }),
    context: call("boxContext", { lower: -PLOT_LIMIT.x, upper: PLOT_LIMIT.x }),
    training: {
      network: call("mlp", { hidden: [16, 16], activation: "tanh" }),
      likelihood:
        task === "regression" ? call("gaussian", { noiseVariance: NOISE_VARIANCE }) : "bernoulli",
      optimizer: call("adam", { learningRate: 0.03 }),
      steps: Math.ceil(steps * share),
      validationFraction: 0,
      standardize: false,
    },
  });
}
