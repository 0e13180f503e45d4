import { laplace as batchLaplace } from "@fsvi/laplace";
import { conformanceChecks } from "@fsvi/model/conformance";
import { describe, test } from "vitest";
import {
  ewc,
  finetune,
  fromp,
  joint,
  kPrior,
  laplace,
  replay,
  sFsvi,
  sfr,
  vcl,
  vogn,
} from "../src";
import { SMALL } from "./support";

const { optimizer, ...natural } = SMALL;

describe.each([
  ...[sfr, fromp, kPrior, vcl, laplace, ewc, replay, finetune, joint].map((factory) =>
    factory(SMALL),
  ),
  sFsvi({ ...SMALL, contextPoints: 8 }),
  vogn({ ...natural, steps: 700, learningRate: 0.3, initialPrecision: 1000, curvatureRate: 0.003 }),
])("the first task of $name", (learner) => {
  const method = {
    ...batchLaplace(),
    fit: async (data, options) => (await learner.learn(data, options)).posterior(),
  };
  // A learner keeps no rows to cross-validate on, and has no safeguards. Its page says so.
  const checks = conformanceChecks(method).filter(({ name }) => !name.includes("safeguards"));
  test.each(checks)("$name", ({ run }) => run());
});
