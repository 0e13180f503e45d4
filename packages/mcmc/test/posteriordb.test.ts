// NUTS against five reference posteriors of posteriordb (Magnusson et al., 2025). FSVI_POSTERIORS names a folder
// with NAME.data.json, and NAME.reference.json with each parameter's mean and sd from 10,000 draws.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { nutsSampler, sample } from "../src";
import { average, byCoordinate, monteCarloError } from "./support";

const folder = process.env.FSVI_POSTERIORS;
const REFERENCE_DRAWS = 10_000;

const total = (...terms) => terms.map((term) => T.sum(term)).reduce((a, b) => T.add(a, b));
const normal = (x, deviation) =>
  T.sub(T.mul(T.square(T.div(x, deviation)), -0.5), T.log(deviation));
const cauchy = (x, scale) => T.neg(T.log1p(T.square(T.div(x, scale))));
const kernelPrior = (rho, alpha) =>
  total(T.sub(T.mul(T.log(rho), 24), T.mul(rho, 4)), normal(alpha, 2));
function gram(x, rho, alpha) {
  const column = T.expandDims(T.tensor(x), 1);
  return T.mul(
    T.exp(T.div(T.squaredDistance(column, column), T.mul(T.square(rho), -2))),
    T.square(alpha),
  );
}

/** Each has some positive parameters and a vector of free ones, and gives its log density and what is reported. */
const models = {
  eight_schools_noncentered: [
    1,
    9,
    ({ y, sigma }, [tau], free) => {
      const mu = T.gather(free, 0);
      const eta = T.slice(free, 1, 9);
      const theta = T.add(mu, T.mul(tau, eta));
      return [
        total(
          normal(mu, 5),
          cauchy(tau, 5),
          normal(eta, 1),
          normal(T.sub(T.tensor(y), theta), T.tensor(sigma)),
        ),
        { theta, mu, tau },
      ];
    },
  ],
  gp_regr: [
    3,
    0,
    ({ x, y }, [rho, alpha, sigma]) => {
      const { solve, logDet } = T.factorize(T.addDiagonal(gram(x, rho, alpha), sigma), {
        maxJitter: 0,
      });
      const fit = T.mul(T.add(T.matmul(T.tensor(y), solve(T.tensor(y))), logDet()), -0.5);
      return [total(kernelPrior(rho, alpha), normal(sigma, 1), fit), { rho, alpha, sigma }];
    },
  ],
  gp_pois_regr: [
    2,
    11,
    ({ x, k }, [rho, alpha], z) => {
      const f = T.matmul(T.cholesky(T.addDiagonal(gram(x, rho, alpha), 1e-10)), z);
      return [
        total(kernelPrior(rho, alpha), normal(z, 1), T.sub(T.mul(T.tensor(k), f), T.exp(f))),
        { rho, alpha, f },
      ];
    },
  ],
  kidscore_momiq: [
    1,
    2,
    ({ kid_score, mom_iq }, [sigma], beta) => {
      const errors = T.sub(
        T.tensor(kid_score),
        T.matmul(T.tensor(mom_iq.map((iq) => [1, iq])), beta),
      );
      return [total(cauchy(sigma, 2.5), normal(errors, sigma)), { beta, sigma }];
    },
  ],
  blr: [
    1,
    5,
    ({ X, y }, [sigma], beta) => [
      total(
        normal(beta, 10),
        normal(sigma, 10),
        normal(T.sub(T.tensor(y), T.matmul(T.tensor(X), beta)), sigma),
      ),
      { beta, sigma },
    ],
  ],
};

test.skipIf(!folder).each(Object.entries(models))(
  "NUTS matches %s",
  async (name, [positives, free, model]) => {
    const [data, { parameters }] = ["data", "reference"].map((part) =>
      JSON.parse(readFileSync(join(folder, `${name}.${part}.json`), "utf8")),
    );
    const at = (x) =>
      model(
        data,
        T.unstack(T.exp(T.slice(x, 0, positives))),
        T.slice(x, positives, positives + free),
      );
    const sampler = nutsSampler((x) => total(at(x)[0], T.slice(x, 0, positives)), {
      targetAcceptance: 0.95,
    });
    const { draws, mixing } = await sample(sampler, (key) =>
      T.randomUniform(key, [positives + free]),
    );
    expect(mixing.rHat).toBeLessThan(1.01);

    const gaps = Object.entries(T.jit(T.vmap(T.vmap((x) => at(x)[1])))(draws)).flatMap(
      ([key, values]) =>
        byCoordinate(values).flatMap((chains, i) => {
          const { mean, sd } = parameters[values.rank > 2 ? `${key}[${i + 1}]` : key];
          const squares = chains.map((chain) => chain.map((value) => (value - mean) ** 2));
          return [
            [chains, mean],
            [squares, sd ** 2],
          ].map(([own, expected]) => {
            const center = average(own.flat());
            const theirs = Math.sqrt(
              average(own.flat().map((v) => (v - center) ** 2)) / REFERENCE_DRAWS,
            );
            return Math.abs(center - expected) / Math.hypot(monteCarloError(own), theirs);
          });
        }),
    );
    console.log(
      `${name}: at most ${Math.max(...gaps).toFixed(1)} errors off, ${mixing.divergences} divergences, bulk size ${Math.round(mixing.bulkEss)}`,
    );
    expect(gaps).toHaveLength(2 * Object.keys(parameters).length);
    expect(Math.max(...gaps)).toBeLessThan(3.5);
  },
);
