import {
  activeLearning,
  bayesianOptimization,
  modelBasedControl,
  thompsonSampling,
} from "@fsvi/bench";
import { mppi, runEpisode } from "@fsvi/bench/internal";
import { exactGp } from "@fsvi/gp";
import { sfr } from "@fsvi/laplace";
import { fvimc } from "@fsvi/mcmc";
import {
  ensemble,
  gaussian,
  map,
  mlp,
  type Posterior,
  type RegressionPredictive,
} from "@fsvi/model";
import { gpPrior, matern32 } from "@fsvi/priors";
import { randomKey } from "@fsvi/tensor-core";
import { fbnn, fSvgd, mfvi } from "@fsvi/vi";
import * as Plot from "@observablehq/plot";
import { BLUE, GREY, ORANGE } from "../report/plot";
import { type Experiment, publishedTable, randomSplitLoader } from "./experiment";
import { mushroomBandit, wheelBandit } from "./simulators/bandits";
import { cartPole } from "./simulators/cart-pole";
import { average, sliceRows, withoutSafeguards } from "./support";

/** The `load` of an experiment that has no data, and is repeated over `count` seeds. */
const emptyLoader = (count: number) => async () => Array.from({ length: count }, () => ({}));

const BANDITS = ["mushroom", "wheel"];

export const thompsonBandits: Experiment<object> = {
  id: "bandits",
  title: "Thompson sampling",
  source: "Sun et al. (2019), table 4",
  protocol:
    "Cumulative regret over 2,000 rounds, as a percentage of the uniform policy's, in 5 trials where the paper has 10. Each network has one layer of 50 units and takes the action as an input. It is trained afresh for 500 steps whenever the rounds have grown by a quarter, where the paper goes on training every 50 rounds. mfvi stands for its Bayes by Backprop, and map is the greedy policy. fvimc has three short stages and a fixed step, since its chain diverged on a mushroom trial at the estimated one. On the wheel the noise variance is fixed at 1, which was tried on other seeds: with a learned noise, all but f-svgd settle on the safe action and score 120. Wang et al. (2019) give f-svgd 4.4 and 7.5, but over 50,000 rounds.",
  datasets: BANDITS,
  load: emptyLoader(5),
  published: publishedTable(BANDITS, "lower", {
    fbnn: [21.38, 7, 65.05, 20.1],
    mfvi: [24.41, 6.7, 72.37, 16.87],
  }),
  async measure({ dataset, quick, fit }) {
    const rounds = quick ? 25 : 2000;
    const steps = quick ? 20 : 500;
    const createBandit = dataset === "wheel" ? wheelBandit : mushroomBandit;
    const bandit = await createBandit(rounds, fit.seed ?? 0);
    const network = mlp({ hidden: [50], activation: "relu" });
    const likelihood = gaussian(dataset === "wheel" ? { noiseVariance: 1 } : {});
    const shared = { network, likelihood, steps, validationFraction: 0 };
    const prior = gpPrior(matern32(), { optimize: false });
    const methods = [
      fbnn({
        ...shared,
        prior,
        trainingSamples: 16,
        batchSize: 32,
        context: "box",
        gamma: 0.05,
        referencePoints: 0,
      }),
      fSvgd({ ...shared, particles: 10 }),
      fvimc({
        ...shared,
        prior,
        stages: 3,
        steps: steps / 2,
        samplingSteps: 80,
        stepSize: 1e-7,
        mapSteps: steps / 10,
        criticSteps: 5,
        contextSets: 8,
      }),
      mfvi(shared),
      ensemble(shared),
      map(shared),
    ];
    const figures: Record<string, number> = {};
    for (const method of methods) {
      let round = 0;
      let regret = 0;
      let uniformRegret = 0;
      const growth = quick ? 2 : 0.25;
      for await (const { action } of thompsonSampling(method, bandit, { ...fit, rounds, growth })) {
        const expected = bandit.expectedRewards(round);
        round++;
        regret += Math.max(...expected) - expected[action];
        uniformRegret += Math.max(...expected) - average(expected);
      }
      figures[method.name] = (100 * regret) / uniformRegret;
    }
    return figures;
  },
};

/** Standard test functions, each with its global minimum. */
const OBJECTIVES: Record<
  string,
  { bounds: [number, number][]; minimum: number; f(x: readonly number[]): number }
> = {
  branin: {
    bounds: [
      [-5, 10],
      [0, 15],
    ],
    minimum: 5 / (4 * Math.PI),
    f: ([a, b]) =>
      (b - (5.1 * a * a) / (4 * Math.PI ** 2) + (5 * a) / Math.PI - 6) ** 2 +
      10 * (1 - 1 / (8 * Math.PI)) * Math.cos(a) +
      10,
  },
  "six-hump camel": {
    bounds: [
      [-2, 2],
      [-1, 1],
    ],
    minimum: -1.0316284535,
    f: ([a, b]) => (4 - 2.1 * a * a + a ** 4 / 3) * a * a + a * b + (4 * b * b - 4) * b * b,
  },
};

export const bayesianOptimizationToys: Experiment<object> = {
  id: "bayesian-optimization",
  title: "Bayesian optimisation",
  protocol:
    "The logarithm to base 10 of how far the best value is above the global minimum, after 30 measurements of which the first 5 are random, over 5 seeds. The ensemble trains for 500 steps.",
  datasets: Object.keys(OBJECTIVES),
  load: emptyLoader(5),
  async measure({ dataset, quick, fit }) {
    const { bounds, minimum, f } = OBJECTIVES[dataset];
    const count = quick ? 7 : 30;
    const searches = {
      gp: bayesianOptimization(exactGp(), { ...fit, bounds }),
      ensemble: bayesianOptimization(ensemble({ steps: 500 }), { ...fit, bounds }),
      "random search": bayesianOptimization(exactGp(), { ...fit, bounds, initial: count }),
    };
    const figures: Record<string, number> = {};
    for (const [name, search] of Object.entries(searches)) {
      for (let i = 0; i < count; i++) {
        const x = await search.ask();
        search.tell(x, f(x));
      }
      figures[name] = Math.log10((search.best?.y as number) - minimum);
    }
    return figures;
  },
};

export const activeLearningUci: Experiment = {
  id: "active-learning",
  title: "Active learning",
  protocol:
    "Test RMSE of gp on a fifth of the rows, over 5 splits. It starts from 30 rows and asks for 5 more in each of 16 rounds, beside a fit on as many random ones.",
  datasets: ["concrete", "energy", "yacht"],
  load: randomSplitLoader(0.2, 5),
  async measure({ train, test, quick, fit }) {
    const initialRows = 30;
    const rounds = quick ? 1 : 16;
    const rowsPerRound = 5;
    const start = sliceRows(train, 0, initialRows);
    const pool = sliceRows(train, initialRows);
    const rmse = (posterior: Posterior) => {
      const { mean } = posterior.predict(test.x) as RegressionPredictive;
      return Math.sqrt(average(mean.map((value, i) => (value - Number(test.y[i])) ** 2)));
    };
    const errors: number[] = [];
    const label = (rows: readonly number[]) => rows.map((row) => pool.y[row]);
    const stages = activeLearning(
      exactGp(),
      start,
      { x: pool.x, label },
      { ...fit, rounds, rowsPerRound },
    );
    for await (const { posterior } of stages) errors.push(rmse(posterior));
    const random = await exactGp().fit(
      sliceRows(train, 0, initialRows + rounds * rowsPerRound),
      withoutSafeguards(fit),
    );
    return {
      "at the start": errors[0],
      "chosen rows": errors[rounds],
      "random rows": rmse(random),
    };
  },
};

export const cartPoleControl: Experiment<object> = {
  id: "sfr-cart-pole",
  title: "Swinging up a cart-pole by model-based control",
  protocol:
    "After Scannell et al. (2024), who give only curves, on a simulator of our own. An episode is 5 s in 50 steps. As in the paper, a step pays up to 1 but nothing under 0.6, so the reward has to be found. One random episode is followed by six planned ones. The network has 64 tanh units and trains for 5,000 steps after each episode; sfr has 128 inducing points. All share one planner, which looks 15 steps ahead, in place of the paper's 5 and a learned value, and acts at random while it sees no reward. sfr also takes in each step by a dual update, which a plain network cannot; the paper describes only refitting, as in the rows without updates. A lead is the difference from map on the same seed. The last figure plans with the simulator itself. 10 seeds.",
  datasets: ["cart-pole"],
  load: emptyLoader(10),
  async measure({ quick, fit, draw }) {
    const episodes = quick ? 1 : 6;
    const seed = fit.seed ?? 0;
    const environment = cartPole(quick ? 12 : 50, seed, 0.6);
    const planner = { horizon: 15, rollouts: 128, iterations: 2 };
    const shared = {
      network: mlp({ hidden: [64], activation: "tanh" }),
      steps: quick ? 100 : 5000,
    };
    const figures: Record<string, number> = {};
    const curves: { method: string; episode: number; reward: number }[] = [];
    const sparseMethod = sfr({ ...shared, inducingPoints: 128 });
    const agents = [
      { name: "map", method: map(shared), update: false },
      { name: "sfr", method: sparseMethod, update: true },
      { name: "sfr without updates", method: sparseMethod, update: false },
    ];
    for (const { name, method, update } of agents) {
      const rewards: number[] = [];
      const options = { ...fit, ...planner, episodes, update };
      for await (const { reward } of modelBasedControl(method, environment, options))
        rewards.push(reward);
      const meanReward = average(rewards.slice(1));
      figures["random actions"] = rewards[0];
      figures[`${name}, mean of the planned episodes`] = meanReward;
      if (name !== "map")
        figures[`${name}, lead`] = meanReward - figures["map, mean of the planned episodes"];
      figures[`${name}, last episode`] = rewards[episodes];
      curves.push(...rewards.map((reward, episode) => ({ method: name, episode, reward })));
    }
    const truePlanner = mppi(
      (states, actions) => states.map((state, i) => [...environment.step(state, actions[i])]),
      environment,
      planner,
    );
    figures["true dynamics"] = runEpisode(
      environment,
      episodes,
      truePlanner,
      randomKey(seed),
    ).reward;
    draw({
      title: "sfr (blue), without updates (grey), map (orange)",
      x: { label: "Episode", ticks: episodes },
      y: { label: "Reward", domain: [0, environment.steps] },
      color: { domain: ["sfr", "sfr without updates", "map"], range: [BLUE, GREY, ORANGE] },
      marks: [
        Plot.ruleY([figures["true dynamics"]], { stroke: GREY, strokeDasharray: "4 3" }),
        Plot.line(curves, { x: "episode", y: "reward", stroke: "method", marker: "dot" }),
      ],
    });
    return figures;
  },
};
