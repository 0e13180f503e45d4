import { join } from "node:path";
import { formatCsv } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import {
  dropoutDip,
  type ImageOperator,
  linearizedDip,
  pixelProcess,
  radon,
  type Reconstruction,
} from "@fsvi/laplace";
import { DataError, OptionError } from "@fsvi/model";
import { tensor } from "@fsvi/tensor-core";
import { type Picture, readPng, toPng } from "../imaging/png";
import { makePhantom, readSinogram, resizePicture, simulateMeasurements } from "../imaging/scan";
import { coverageCurve, psnr } from "../imaging/scores";
import { checkOutputPath } from "../model-file";
import { openReport } from "../report/page";
import { extent } from "../report/plot";
import { renderReconstruction } from "../report/reconstruction";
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

const DEFAULT_ANGLES = 10;
const PHANTOM_SIZE = 28;
const MAX_SIZE = 512;

const getShape = (picture: Picture) => [picture.length, picture[0].length] as const;

function simulateScan(
  image: Picture | undefined,
  { angles = DEFAULT_ANGLES, size = PHANTOM_SIZE, spacing, noise, seed }: Options,
): Scan {
  const truth = image ?? makePhantom(size);
  if (!truth.some((row) => row.some(Boolean)))
    throw new DataError("The image is all black, so a scan of it measures nothing.");
  const operator = radon({ imageShape: getShape(truth), angles, spacing });
  const { measurements } = simulateMeasurements(operator, truth, noise, seed);
  return { operator, truth, measurements: tensor(measurements).toArray() };
}

async function readScan(
  path: string,
  truth: Picture | undefined,
  { angles, size, spacing }: Options,
): Promise<Scan> {
  const measurements = await readSinogram(path);
  const [views, detectors] = getShape(measurements);
  if ((angles ?? views) !== views)
    throw new DataError(
      `--angles is ${angles}, but ${path} has ${views} lines. It needs one for each angle.`,
    );
  // By default the image is the largest square whose diagonal the detector spans.
  const detectorWidth = spacing ? detectors * spacing : detectors - 1;
  const side = size ?? Math.max(Math.floor(detectorWidth / Math.SQRT2), 1);
  return {
    operator: radon({
      imageShape: truth ? getShape(truth) : [side, side],
      angles: views,
      detectors,
      spacing,
    }),
    measurements,
    truth,
  };
}

/** The true image, resized to --size. */
async function readImage(file: string, size?: number): Promise<Picture> {
  const original = await readPng(file);
  const picture = size ? resizePicture(original, size) : original;
  if (Math.max(...getShape(picture)) > MAX_SIZE)
    throw new DataError(
      `${file} is over ${MAX_SIZE} pixels a side. Shrink it with --size, such as --size 64.`,
    );
  return picture;
}

type Scores = Record<"psnr" | "backProjectionPsnr" | "logDensity" | "coverage", number>;

function scoreReconstruction(
  reconstruction: Reconstruction,
  backProjection: Picture,
  truth: Picture,
): Scores {
  return {
    psnr: psnr(reconstruction.image, truth),
    backProjectionPsnr: psnr(backProjection, truth),
    logDensity: reconstruction.logDensity(truth),
    coverage: coverageCurve(reconstruction, truth)(0.9),
  };
}

const tabulateScores = (scores: Scores) => [
  [
    "PSNR",
    `${scores.psnr.toFixed(1)} dB, against ${scores.backProjectionPsnr.toFixed(1)} by back-projection`,
  ],
  ["log density", `${scores.logDensity.toFixed(2)} a pixel`],
  ["90% coverage", scores.coverage.toFixed(3)],
];

export async function run(file: string | undefined, options: Options): Promise<void> {
  const { sinogram, size, method, seed, out } = options;
  if (size !== undefined && size > MAX_SIZE)
    throw new OptionError(`--size is at most ${MAX_SIZE}.`);
  const image = file === undefined ? undefined : await readImage(file, size);
  const { operator, measurements, truth } =
    sinogram === undefined
      ? simulateScan(image, options)
      : await readScan(sinogram, image, options);
  const names = [
    "reconstruction.png",
    "deviation.png",
    "reconstruction.csv",
    "deviation.csv",
    ...(sinogram === undefined ? ["sinogram.csv"] : []),
  ];
  const writeReport = await openReport(out);
  const inputFiles = [file, sinogram].filter((path) => path !== undefined);
  for (const name of names) await checkOutputPath(join(out, name), inputFiles);

  const settings = withSettings({}, (options.set ?? []).map(parseSetting)) as never;
  const start = performance.now();
  const reconstruction = await withProgress((show) =>
    METHODS[method]({ operator, measurements }, settings, {
      seed,
      onProgress: (progress) => show(`${method}, ${progress.phase}`, progress),
    }),
  );
  const seconds = (performance.now() - start) / 1000;
  const backProjection = operator.invert(tensor(measurements)).toArray<number[][]>();
  const scores = truth && scoreReconstruction(reconstruction, backProjection, truth);
  const { imageShape, measurementShape } = operator;
  const { warnings } = reconstruction.diagnostics;
  const results = {
    method,
    imageShape,
    angles: measurementShape[0],
    seed,
    noiseDeviation: Math.sqrt(reconstruction.noiseVariance),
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
    ...(scores ? tabulateScores(scores) : []),
    ["seconds", seconds.toFixed(1)],
  ];
  note(...warnings);
  if (options.json) printJson(results);
  else printTable(summary);

  const contents = [
    toPng(reconstruction.image),
    toPng(reconstruction.deviation, extent(reconstruction.deviation.flat())[1]),
    ...[reconstruction.image, reconstruction.deviation, measurements].map(formatCsv),
  ];
  for (const [i, name] of names.entries()) await writeAtomically(join(out, name), contents[i]);
  const title = sinogram ?? file ?? "A phantom";
  const scan = { title, summary, sinogram: measurements, backProjection, truth };
  await writeReport(results, [renderReconstruction(scan, reconstruction)]);
}
