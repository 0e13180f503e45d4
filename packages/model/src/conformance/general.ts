// Checks that hold for either task.
import type { Method } from "../contract/method";
import type { Posterior } from "../contract/posterior";
import type { Data } from "../data/data";
import { load } from "../saving/load";
import { save } from "../saving/save";
import type { FitOptions } from "../training/context";
import type { Progress } from "../training/monitor";
import {
  type Checks,
  ensure,
  ensureClose,
  ensureRejects,
  cacheFit,
  type quadrants,
  wave,
  OWN,
} from "./support";

const probe = wave(32, 9).x;

function summarizePredictions(posterior: Posterior, x = probe): unknown[][] {
  if (posterior.task === "classification") return posterior.predict(x).probabilities;
  const { mean, variance } = posterior.predict(x);
  return mean.map((value, i) => [value, variance[i]]);
}

export function createGeneralChecks(data: ReturnType<typeof wave | typeof quadrants>): Checks {
  const fit = (method: Method, options?: FitOptions) =>
    method.fit(data as Data, { ...OWN, ...options });
  const seen: Progress[] = [];
  const getFit = cacheFit((method) =>
    fit(method, { onProgress: (progress) => seen.push(progress) }),
  );
  const haveSameBytes = (a: Posterior, b: Posterior) => save(a).join() === save(b).join();

  return {
    async "a seed repeats exactly, whatever ran in between"(method) {
      const first = await getFit(method);
      await fit(method, { seed: 7 });
      ensure(
        haveSameBytes(first, await fit(method, { seed: 0 })),
        "seed 0 is the default, and repeats",
      );
    },

    async "a row's prediction does not depend on its neighbours"(method) {
      const posterior = await getFit(method);
      const together = summarizePredictions(posterior);
      ensureClose(
        summarizePredictions(posterior, [probe[5]]),
        together[5],
        1e-5,
        "a row alone is predicted as among others",
      );
      ensureClose(summarizePredictions(posterior), together, 0, "predicting twice gives the same");
      ensure(summarizePredictions(posterior, []).length === 0, "no rows give no predictions");
    },

    async "sampled functions are seeded and coherent"(method) {
      const posterior = await getFit(method);
      const sample = () =>
        posterior.sampleFunctions(
          [
            [5, 5],
            [0, 0],
            [5, 5],
          ],
          { count: 4, seed: 1 },
        );
      const functions = sample();
      ensure(functions.length === 4 && functions[0].length === 3, "samples are count × rows");
      ensureClose(sample(), functions, 0, "a seed gives the same functions");
      ensureClose(
        functions.map((f) => f[0]),
        functions.map((f) => f[2]),
        1e-3,
        "a function has one value at one input",
      );
    },

    async "a saved model predicts identically, and a truncated one is refused"(method) {
      const posterior = await getFit(method);
      const bytes = save(posterior);
      const loaded = load(bytes, { methods: [method] });
      ensureClose(
        summarizePredictions(loaded),
        summarizePredictions(posterior),
        0,
        "the loaded model predicts the same",
      );
      ensureClose(
        loaded.sampleFunctions(probe),
        posterior.sampleFunctions(probe),
        0,
        "it samples the same",
      );
      ensure(haveSameBytes(loaded, posterior), "it saves to the same bytes");
      await ensureRejects(
        () => load(bytes.subarray(0, -1), { methods: [method] }),
        "ModelFileError",
        /truncated/,
      );
    },

    async "it reports progress, yields, and stops on its signal"(method) {
      await getFit(method);
      ensure(
        seen.length > 0 && seen.every(({ step, steps }) => step >= 0 && step <= steps),
        "progress is reported",
      );

      await ensureRejects(
        () => fit(method, { signal: AbortSignal.abort() }),
        "AbortError",
        /abort/i,
      );
      const controller = new AbortController();
      const running = fit(method, { signal: controller.signal });
      controller.abort();
      await ensureRejects(() => running, "AbortError", /abort/i);
    },

    async "a callback's error reaches the caller, and the data is untouched"(method) {
      const before = JSON.stringify(data);
      const onProgress = () => {
        throw new RangeError("from the callback");
      };
      await ensureRejects(() => fit(method, { onProgress }), "RangeError", /from the callback/);
      ensure(JSON.stringify(data) === before, "the data is unchanged");
    },

    async "bad data is named"(method) {
      const fitInputs = (x: number[][]) => () => method.fit({ ...data, x } as Data);
      await ensureRejects(fitInputs([]), "DataError", /no rows/);
      await ensureRejects(
        fitInputs(data.x.with(3, [0, NaN])),
        "DataError",
        /NaN at row 3, column 1/,
      );
      await ensureRejects(fitInputs(data.x.with(3, [0])), "DataError", /\[3\] has 1 values/);
      await ensureRejects(
        fitInputs(data.x.slice(1)),
        "DataError",
        new RegExp(`\\[${data.x.length}\\].*\\[${data.x.length - 1}`),
      );
      const weighted = { ...data, weights: data.x.map(() => 1) } as unknown as Data;
      await ensureRejects(() => method.fit(weighted), "DataError", /"weights"/);
      const posterior = await getFit(method);
      await ensureRejects(() => posterior.predict([[1, 2, 3]]), "DataError", /\[1, 3\].*\[1, 2\]/);
    },
  };
}
