// What is done with each kind of saved file. The release that wrote a fixture stored what these
// functions gave it, and the test expects the same of the present code.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { listFactories } from "../../config/option-schemas.js";

const decode = (base64) => Buffer.from(base64, "base64");

function summarizePosterior(posterior, x) {
  const predictive = posterior.predict(x);
  const functions = posterior.sampleFunctions(x, { count: 1, seed: 1 });
  if (posterior.task === "classification")
    return { label: predictive.label, probabilities: predictive.probabilities, functions };
  const { mean, variance, epistemicVariance } = predictive;
  return { mean, variance, epistemicVariance, upper: predictive.quantile(0.9), functions };
}

/** For each kind of file, a function from a fixture to what it gives, with the built packages of a checkout. */
export async function createReaders(root) {
  const importPackage = (name) =>
    import(pathToFileURL(join(root, "packages", name, "dist/index.js")).href);
  const T = await importPackage("tensor-core");
  const model = await importPackage("model");
  const mcmc = await importPackage("mcmc");
  const continual = await importPackage("continual");
  const bench = await importPackage("bench");
  const others = await Promise.all(["vi", "gp", "laplace", "auto"].map(importPackage));
  const methods = [model, mcmc, ...others].flatMap(listFactories).map(([, factory]) => factory);
  const findMethod = (name) => methods.find(({ definition }) => definition.name === name);
  const load = (base64) => model.load(decode(base64), { methods });

  const logDensity = (x) => T.mul(T.sum(T.square(x)), -0.5);
  const metric = (x) => T.mul(T.eye(2), T.add(T.sum(T.square(x)), 1));
  const samplers = {
    crankNicolson: mcmc.crankNicolsonSampler(logDensity),
    manifoldLangevin: mcmc.manifoldLangevinSampler(logDensity, metric),
    riemannian: mcmc.riemannianSampler(logDensity, metric),
  };

  return {
    models({ base64, x, newData }) {
      const posterior = load(base64);
      return {
        ...summarizePosterior(posterior, x),
        ...(newData && { updated: summarizePosterior(posterior.update(newData), x) }),
      };
    },

    async learners({ base64, x, newData }) {
      const learner = continual.loadLearner(decode(base64));
      const next = await learner.learn(newData);
      return {
        before: summarizePosterior(learner.posterior(), x),
        after: summarizePosterior(next.posterior(), x),
      };
    },

    async samplerCheckpoints({ base64, name, options }, moreOptions = { resume: decode(base64) }) {
      const start = T.tensor([0.5, -1]);
      const { draws } = await mcmc.sample(samplers[name], start, { ...options, ...moreOptions });
      return draws.toArray();
    },

    async methodCheckpoints(
      { base64, name, options, data, x },
      moreOptions = { resume: decode(base64) },
    ) {
      const method = findMethod(name)({ ...options, ...moreOptions });
      return summarizePosterior(await method.fit(data), x);
    },

    async encoders({ encoder, csv }) {
      const { data } = bench.encodeData(bench.parseEncoder(encoder), await bench.parseTable(csv));
      return { x: data.x.toArray(), y: data.y };
    },

    calibrations({ base64, calibration, x }) {
      const calibrated = model.conformal(load(base64), calibration);
      return calibrated.labelSets ? calibrated.labelSets(x, 0.8) : calibrated.interval(x, 0.8);
    },

    async plans({ plan, data, x }) {
      return summarizePosterior(await findMethod("auto")({ plan }).fit(data), x);
    },
  };
}
