import { join } from "node:path";
import { formatCsv } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import { dropoutDip, type ImageOperator, linearizedDip, pixelProcess, radon } from "@fsvi/laplace";
import { DataError, OptionError } from "@fsvi/model";
import { tensor } from "@fsvi/tensor-core";
import { type Picture, readPng, toPng } from "../imaging/png";
import { phantom, readSinogram, resized, simulate } from "../imaging/scan";
import { coverageOf, psnr } from "../imaging/scores";
import { checkOut } from "../model-file";
import { openReport } from "../report/page";
import { extent } from "../report/plot";
import { reconstructionSection } from "../report/reconstruction";
import { parseSetting, withSettings } from "../settings";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

const METHODS = {
  "linearized-dip": linearizedDip,
  "dropout-dip": dropoutDip,
  "pixel-process": pixelProcess,
};

interface Options {
  angles?: number;
  noise: number;
  sinogram?: string;
  spacing?: number;
  size?: number;
  method: keyof typeof METHODS;
  set?: string[];
  seed: number;
  out: string;
  json?: boolean;
}

interface Scan {
  readonly operator: Required<ImageOperator>;
  readonly measurements: Picture;
  readonly truth?: Picture;
}

const ANGLES = 10;
const PHANTOM_SIZE = 28;
const MAX_SIZE = 512;

const shapeOf = (picture: Picture) => [picture.length, picture[0].length] as const;

function simulated(
  given: Picture | undefined,
  { angles = ANGLES, size = PHANTOM_SIZE, spacing, noise, seed }: Options,
): Scan {
  const truth = given ?? phantom(size);
  if (!truth.some((row) => row.some(Boolean)))
    throw new DataError("The image is all black, so a scan of it measures nothing.");
  const operator = radon({ imageShape: shapeOf(truth), angles, spacing });
  return {
    operator,
    truth,
    measurements: tensor(simulate(operator, truth, noise, seed).measurements).toArray(),
  };
}

async function measured(
  path: string,
  truth: Picture | undefined,
  { angles, size, spacing }: Options,
): Promise<Scan> {
  const measurements = await readSinogram(path);
  const [views, detectors] = shapeOf(measurements);
  if ((angles ?? views) !== views)
    throw new DataError(
      `--angles is ${angles}, but ${path} has ${views} lines. It needs one for each angle.`,
    );
  const side =
    size ?? Math.max(Math.floor((spacing ? detectors * spacing : detectors - 1) / Math.SQRT2), 1);
  return {
    operator: radon({
      imageShape: truth ? shapeOf(truth) : [side, side],
      angles: views,
      detectors,
      spacing,
    }),
    measurements,
    truth,
  };
}

export async function run(file: string | undefined, options: Options): Promise<void> {
  const { sinogram, size, method, seed, out } = options;
  if (size !== undefined && size > MAX_SIZE)
    throw new OptionError(`--size is at most ${MAX_SIZE}.`);
  const picture = file === undefined ? undefined : await readPng(file);
  const given = picture && size ? resized(picture, size) : picture;
  if (given && Math.max(...shapeOf(given)) > MAX_SIZE)
    throw new DataError(
      `${file} is over ${MAX_SIZE} pixels a side. Shrink it with --size, such as --size 64.`,
    );
  const { operator, measurements, truth } =
    sinogram === undefined ? simulated(given, options) : await measured(sinogram, given, options);
  const names = [
    "reconstruction.png",
    "deviation.png",
    "reconstruction.csv",
    "deviation.csv",
    ...(sinogram === undefined ? ["sinogram.csv"] : []),
  ];
  const writeReport = await openReport(out);
  for (const name of names) await checkOut(join(out, name), [file ?? [], sinogram ?? []].flat());

  const settings = withSettings({}, (options.set ?? []).map(parseSetting)) as never;
  const start = performance.now();
  const found = await withProgress((show) =>
    METHODS[method]({ operator, measurements }, settings, {
      seed,
      onProgress: (at) => show(`${method}, ${at.phase}`, at),
    }),
  );
  const seconds = (performance.now() - start) / 1000;
  const backProjection = operator.invert(tensor(measurements)).toArray<number[][]>();
  const scores = truth && {
    psnr: psnr(found.image, truth),
    backProjectionPsnr: psnr(backProjection, truth),
    logDensity: found.logDensity(truth),
    coverage: coverageOf(found, truth)(0.9),
  };
  const { imageShape, measurementShape } = operator;
  const { warnings } = found.diagnostics;
  const results = {
    method,
    imageShape,
    angles: measurementShape[0],
    seed,
    noiseDeviation: Math.sqrt(found.noiseVariance),
    ...scores,
    seconds,
    warnings,
  };
  const summary = [
    ["method", method],
    [
      "scan",
      `${imageShape.join(" x ")} pixels from ${measurementShape[0]} angles of ${measurementShape[1]} rays`,
    ],
    ["noise deviation", results.noiseDeviation.toPrecision(3)],
    ...(scores
      ? [
          [
            "PSNR",
            `${scores.psnr.toFixed(1)} dB, against ${scores.backProjectionPsnr.toFixed(1)} by back-projection`,
          ],
          ["log density", `${scores.logDensity.toFixed(2)} a pixel`],
          ["90% coverage", scores.coverage.toFixed(3)],
        ]
      : []),
    ["seconds", seconds.toFixed(1)],
  ];
  note(...warnings);
  if (options.json) printJson(results);
  else printTable(summary);

  const contents = [
    toPng(found.image),
    toPng(found.deviation, extent(found.deviation.flat())[1]),
    ...[found.image, found.deviation, measurements].map(formatCsv),
  ];
  for (const [i, name] of names.entries()) await writeAtomically(join(out, name), contents[i]);
  await writeReport(results, [
    reconstructionSection(
      {
        title: sinogram ?? file ?? "A phantom",
        summary,
        sinogram: measurements,
        backProjection,
        truth,
      },
      found,
    ),
  ]);
}
