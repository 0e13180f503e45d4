import { adam, mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { getInternals } from "../src/core/define";

export const normal = (seed, shape) => T.randomNormal(T.randomKey(seed), shape);

export const getState = (learner) => getInternals(learner).state;

export const SMALL = {
  network: mlp({ hidden: [12, 12] }),
  steps: 350,
  optimizer: adam({ learningRate: 0.03 }),
};

export const LINEAR = {
  network: mlp({ hidden: [], dtype: "float64" }),
  standardize: false,
  noiseVariance: 1,
};

export async function learnTasks(learner, tasks, headOf = () => undefined) {
  for (const [i, task] of tasks.entries()) learner = await learner.learn(task, { head: headOf(i) });
  return learner;
}

/** Class c lies around the angle of c sixths of a turn. */
export function blobs(classes, seed, rows = 100) {
  const y = Array.from({ length: rows }, (_, i) => classes[i % classes.length]);
  const centers = y.map((c) => [3 * Math.cos((c * Math.PI) / 3), 3 * Math.sin((c * Math.PI) / 3)]);
  return {
    x: T.add(T.tensor(centers), T.mul(normal(seed, [rows, 2]), 0.4)),
    y,
    task: "classification",
  };
}

export const accuracy = (posterior, { x, y }) =>
  posterior.predict(x).label.filter((label, i) => label === y[i]).length / y.length;

/** Rows of a noisy plane. */
export function plane(seed, rows = 12) {
  const x = normal(seed, [rows, 2]);
  return {
    x,
    y: T.add(T.matmul(x, T.tensor([1, -2 + seed])), normal(seed + 50, [rows])).toArray(),
  };
}

export const withOnes = (x) => T.concat([x, T.ones([x.shape[0], 1])], 1);

/** The exact posterior of the weights and then the bias, under unit noise. */
export function ridge(tasks, precision) {
  const x = withOnes(T.concat(tasks.map((task) => task.x)));
  const hessian = T.addDiagonal(T.matmul(T.transpose(x), x), precision);
  return {
    hessian,
    mean: T.factorize(hessian).solve(T.matmul(T.tensor(tasks.flatMap(({ y }) => y)), x)),
  };
}

/** The weights and then the biases of a linear model. */
export function flattenLinear(weights) {
  const [{ weight, bias }] = Object.values(weights);
  return T.concat([T.reshape(weight, [-1]), bias]);
}

/** By plain reverse mode: n × outputs × weights, in the order of the tree's leaves. */
export function jacobian(f, weights) {
  const [output, pullback] = T.vjp(f, weights);
  const flat = (tree) => T.concat(T.treeLeaves(tree).map((leaf) => T.reshape(leaf, [-1])));
  return T.reshape(
    T.vmap((unit) => flat(pullback(T.reshape(unit, output.shape))))(T.eye(output.size)),
    [...output.shape, -1],
  );
}
