import type { FitOptions, Weights } from "@fsvi/model";
import { dropoutHooks, parseOptions, runWork, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireEntries } from "../common/limits";
import { computeInChunks } from "./chunks";
import { type DipOptions, dipOptions } from "./options";
import { type InverseProblem, meanSquaredError, prepareProblem, warnIfPoorFit } from "./problem";
import { createReconstruction, type Reconstruction, varianceFloor } from "./reconstruction";
import { fitImage } from "./training";
import { createUnet } from "./unet";

/** Options of {@link dropoutDip}. */
export interface DropoutDipOptions extends DipOptions {
  /** The share of each convolution's outputs that is dropped. Defaults to 0.05. */
  rate?: number;
  /** How many images are drawn, at least 2. Defaults to 1,024. */
  samples?: number;
}

const schema = z.strictObject({
  ...dipOptions,
  rate: z.number().positive().lt(1).default(0.05),
  samples: z.int().positive().min(2).default(1024),
});

const DRAW_BATCH = 32;

/**
 * The baseline for {@link linearizedDip}: the same U-Net, fitted and then sampled with Monte Carlo dropout (Laves et al., 2020), with a
 * Gaussian matched to the draws. It costs the fit, and a forward pass for each draw.
 */
export async function dropoutDip(
  problem: InverseProblem,
  options?: DropoutDipOptions,
  fitOptions?: FitOptions,
): Promise<Reconstruction> {
  const settings = parseOptions("dropoutDip", schema, options);
  const prepared = prepareProblem(problem, Object.keys(schema.shape));
  const { key, monitor } = startFit(fitOptions);
  const { rate, samples } = settings;
  requireEntries("The draws", samples * prepared.pixels, "Use fewer samples.");
  const [initKey, fitKey, drawKey] = T.splitKey(key, 3);
  const generator = createUnet(prepared.initialImage, settings, "float32");

  function generateImage(weights: Weights, dropoutKey: Key): Tensor {
    const hooks = dropoutHooks(generator.architecture, { key: dropoutKey, shared: true, rate });
    return generator.generate(weights, hooks);
  }

  const fit = await fitImage(prepared, generateImage, generator.init(initKey), settings, {
    key: fitKey,
    monitor,
  });

  const keys = T.splitKeys(drawKey, samples);
  const drawBatch = T.jit((batchKeys: Tensor) => {
    const batch = T.mapSequentially(
      (dropoutKey) => generateImage(fit.weights, dropoutKey),
      batchKeys,
    );
    return T.cast(batch, "float64");
  });
  const drawing = computeInChunks(
    "drawing",
    { length: samples, chunkSize: DRAW_BATCH, axis: 0 },
    (start, end) => drawBatch(T.slice(keys, start, end)),
  );
  const images = await runWork(drawing, monitor);

  const mean = T.mean(images, 0);
  const draws = T.transpose(T.reshape(T.sub(images, mean), [samples, -1]));
  const noiseVariance = settings.noiseVariance ?? meanSquaredError(prepared, mean);
  return createReconstruction({
    mean,
    uncertainty: { draws },
    floor: varianceFloor(prepared, noiseVariance, settings.noiseRank),
    noiseVariance,
    diagnostics: warnIfPoorFit(prepared, mean, fit.diagnostics),
  });
}
