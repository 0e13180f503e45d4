// A NaN must never count as convergence.
import { probit } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { exactGp, gpCg, nngp } from "../src";
import { Solver } from "../src/iterative/solver";
import { compileGramProducts, createSystem } from "../src/iterative/system";
import { createSiteFitter } from "../src/latent/fit";
import { asGiven, column, four, plain } from "./support";

const x = column(...four.x);
const system = createSystem(compileGramProducts(plain(), x).withParams({}), x, T.ones(x.shape));

test.each([
  ["a right-hand side", system, column(1, NaN, 1, 1)],
  ["the matrix", { ...system, apply: (v) => T.mul(v, NaN) }, column(1, 1, 1, 1)],
])("a NaN in %s of a solve is an error", (_, linearSystem, b) => {
  const options = { preconditioner: "none", tolerance: 1e-5, maxSolverIterations: 10 };
  const solve = new Solver(options, T.randomKey(0)).prepare(linearSystem);
  expect(() => runWorkSync(solve(b))).toThrow(T.NumericalError);
});

const spoilProbit = (spoil) => ({
  ...probit(),
  logFactors: (f, y) => spoil(probit().logFactors(f, y)),
});

test.each(
  [exactGp, gpCg].flatMap((factory) => [
    [factory.definition.name, "values", factory, (terms) => T.add(terms, NaN)],
    [factory.definition.name, "derivatives", factory, (terms) => T.mul(terms, NaN)],
  ]),
)("%s refuses a likelihood whose %s are NaN", async (_name, _part, factory, spoil) => {
  const method = factory({ ...asGiven, likelihood: spoilProbit(spoil) });
  const data = { x: four.x, y: [0, 1, 1, 0], task: "classification" };
  await expect(method.fit(data)).rejects.toThrow(T.NumericalError);
});

test("expectation propagation whose sites become NaN has not converged", () => {
  // Only the quadrature nodes reach beyond 3.
  const logFactors = (_, f) => T.where(T.less(f, 3), T.neg(T.square(f)), NaN);
  const fitSites = createSiteFitter(logFactors, column(0), 1, "ep");
  let converged = false;
  try {
    converged = runWorkSync(fitSites(T.eye(1), {}, 1e-8)).converged;
  } catch (error) {
    expect(error).toBeInstanceOf(T.NumericalError);
  }
  expect(converged).toBe(false);
});

test("nngp passes over a kernel that overflows, and says so if all do", async () => {
  const design = { activations: ["relu"], weightVariances: [1e4], biasVariances: [1] };
  const predict = async (depths) => (await nngp({ ...design, depths }).fit(four)).predict([1]).mean;
  expect(await predict([100, 1])).toEqual(await predict([1]));
  await expect(predict([100])).rejects.toThrow(/No kernel of nngp has a finite/);
});
