import { loadImages } from "@fsvi/bench/node";
import { dropoutDip, linearizedDip, pixelProcess, radon, type Reconstruction } from "@fsvi/laplace";
import * as T from "@fsvi/tensor-core";
import type { Picture } from "../imaging/png";
import { simulateMeasurements } from "../imaging/scan";
import { coverageCurve, psnr } from "../imaging/scores";
import { type Experiment, publishedTable } from "./experiment";

const IMAGES = 10;

export const ctMnist: Experiment<{ truth: Picture }> = {
  id: "linearized-dip-ct",
  title: "Error bars for CT from five angles",
  source: "Antorán et al. (2022), tables 2 to 4",
  protocol: `The first ${IMAGES} test images of MNIST, at 5 angles and 10% noise. The published figures are of 50 images of KMNIST, which is harder, so compare the methods with each other. The fit has our defaults, which were chosen on a training image. Dropout has 2,048 draws, and a noise variance of 1 as in the paper. Log densities are joint, and for each pixel.`,
  datasets: ["mnist"],
  async load() {
    const images = T.slice((await loadImages("mnist", "test")).x, 0, IMAGES);
    return T.squeeze(images, -1)
      .toArray<number[][][]>()
      .map((truth) => ({ truth }));
  },
  published: publishedTable(["mnist"], "higher", {
    "evidence: log density": [1.63, 0.08],
    "evidence: PSNR": [19.46, 0.52],
    "tv-map: log density": [1.63, 0.09],
    "dropout: log density": [0.42, 0.14],
    "dropout: PSNR": [18.91, 0],
    "pixel process: log density": [0.65, 0.12],
    "pixel process: PSNR": [17.48, 0.39],
  }),
  headlines: [{ method: "linearizedDip", dataset: "mnist", figure: "evidence: log density" }],
  shortfalls: [
    {
      figures: ["pixel process: PSNR"],
      cause:
        "The published figure is of KMNIST; on three MNIST training images, the best of a grid of lengthscales and noises gains only 0.1 dB over ours.",
    },
  ],
  async measure({ truth, quick, fit }) {
    const problem = simulateMeasurements(
      radon({ imageShape: [28, 28], angles: 5 }),
      truth,
      0.1,
      fit.seed ?? 0,
    );
    const quickOptions = quick ? { channels: 2, steps: 20 } : {};
    const evidence = await linearizedDip(problem, quickOptions, fit);
    const reconstructions: Record<string, Reconstruction> = {
      evidence,
      "tv-map": await linearizedDip(
        problem,
        { ...quickOptions, tune: "tv-map", weights: evidence.weights },
        fit,
      ),
      dropout: await dropoutDip(
        problem,
        { ...quickOptions, samples: quick ? 32 : 2048, noiseVariance: 1 },
        fit,
      ),
      "pixel process": await pixelProcess(problem, {}, fit),
    };
    return Object.fromEntries(
      Object.entries(reconstructions).flatMap(([name, reconstruction]) => [
        [`${name}: log density`, reconstruction.logDensity(truth, { patch: 28 })],
        [`${name}: 90% coverage`, coverageCurve(reconstruction, truth)(0.9)],
        ...(name === "tv-map" ? [] : [[`${name}: PSNR`, psnr(reconstruction.image, truth)]]),
      ]),
    );
  },
};
