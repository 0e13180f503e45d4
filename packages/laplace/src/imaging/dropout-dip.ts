import type { FitOptions, Weights } from "@fsvi/model";
import {
  contextOf,
  count,
  dropoutHooks,
  folded,
  mapInTurn,
  parseOptions,
  positive,
  watched,
  rangesOf,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireEntries } from "../limits";
import { fitImage } from "./deep-image-prior";
import { type InverseProblem, pose } from "./operator";
import { type DipOptions, dipOptions, meanMisfit, withFitWarning } from "./options";
import { floorOf, type Reconstruction, reconstructionOf } from "./reconstruction";
import { unet } from "./unet";

/** Options of {@link dropoutDip}. */
export interface DropoutDipOptions extends DipOptions {
  /** The share of each convolution's outputs that is dropped. Defaults to 0.05. */
  rate?: number;
  /** How many images are drawn. Defaults to 1,024. */
  samples?: number;
}

const schema = z.strictObject({
  ...dipOptions,
  rate: positive.lt(1).default(0.05),
  samples: count.min(2).default(1024),
});

const AT_ONCE = 32;

/**
 * The baseline for {@link linearizedDip}: the same U-Net, fitted and then drawn under dropout (Laves et al., 2020), with a
 * Gaussian matched to the draws. It costs the fit, and a forward pass for each draw.
 */
export async function dropoutDip(
  problem: InverseProblem,
  options?: DropoutDipOptions,
  fitOptions?: FitOptions,
): Promise<Reconstruction> {
  const settings = parseOptions("dropoutDip", schema, options);
  const posed = pose(problem);
  const { key, monitor } = contextOf(fitOptions);
  const { rate, samples } = settings;
  requireEntries("The draws", samples * posed.pixels, "Use fewer samples.");
  const [initKey, fitKey, drawKey] = T.splitKey(key, 3);
  const { architecture, image, init } = unet(posed.guess, settings, "float32");
  const imageOf = (weights: Weights, own: Key) =>
    image(weights, dropoutHooks(architecture, { key: own, shared: true, rate }));
  const { weights, diagnostics } = await fitImage(posed, imageOf, init(initKey), settings, {
    key: fitKey,
    monitor,
  });

  const keys = T.splitKeys(drawKey, samples);
  const draw = T.jit((some: Tensor) =>
    T.cast(
      mapInTurn((own) => imageOf(weights, own), some),
      "float64",
    ),
  );
  const chunks = rangesOf(samples, AT_ONCE);
  const images = T.concat(
    await watched(
      folded(
        "drawing",
        chunks,
        (...chunk) => [draw(T.slice(keys, ...chunk))],
        (a, b) => [...a, ...b],
      ),
      monitor,
    ),
  );
  const mean = T.mean(images, 0);
  const { noiseVariance = meanMisfit(posed, mean) } = settings;
  const draws = T.transpose(T.reshape(T.sub(images, mean), [samples, -1]));
  return reconstructionOf(mean, { draws }, floorOf(posed, noiseVariance, settings.noiseRank), {
    noiseVariance,
    diagnostics: withFitWarning(posed, mean, diagnostics),
  });
}
