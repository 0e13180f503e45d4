// The candidates, each in versions from the costliest to the cheapest that is still worth having.
import type { Size } from "./costs";
import type { Candidate } from "./plan";

export interface Family {
  /** Its claim on the time, beside the others'. */
  readonly share: number;
  readonly versions: readonly Candidate[];
}

/** From here on there are rows enough for deeper networks, and too many to hold each out in turn. */
export const MANY_ROWS = 3000;

/** Past this a process takes gigabytes. */
const PROCESS_ROWS = 6000;

/** So many networks in all, over the folds, are as good as more. */
const NETWORKS = 10;

function processes(
  name: string,
  reason: string,
  kernel: Candidate["options"][string],
  { rows }: Size,
): Candidate[] {
  const sizes = [
    [PROCESS_ROWS, 2000],
    [PROCESS_ROWS, 1200],
    [4500, 1000],
    [3500, 800],
    [2500, 600],
    [1500, 400],
    [1000, 200],
  ];
  // On a small part of the rows it would be no match for a network on all.
  return sizes
    .filter(([maxRows]) => 5 * maxRows >= rows)
    .map(([maxRows, optimizeRows]) => ({
      name,
      reason,
      method: "gp",
      options: { kernel, optimizeRows, maxIterations: 50 },
      ...(maxRows < rows && { maxRows }),
      refit: true,
    }));
}

/** Members are given up first, and then steps, down to `leastSteps`. */
function networks(
  name: string,
  reason: string,
  options: Candidate["options"] & { steps: number },
  scoredFolds: number,
  leastSteps = options.steps / 8,
): Candidate[] {
  const version = (members: number, steps: number): Candidate => ({
    name,
    reason,
    method: "ensemble",
    options: { ...options, members, steps: Math.round(steps) },
    refit: false,
  });
  const [most, fewest] = [NETWORKS, 2].map((total) => Math.ceil(total / Math.max(scoredFolds, 2)));
  const versions = Array.from({ length: most - fewest + 1 }, (_, i) =>
    version(most - i, options.steps),
  );
  for (let steps = 0.8 * options.steps; steps >= leastSteps; steps *= 0.8)
    versions.push(version(fewest, steps));
  return versions;
}

const mlp = (activation: string, ...hidden: number[]) => ({ type: "mlp", hidden, activation });
const adam = (learningRate: number) => ({ type: "adam", learningRate });

function forImages({ rows, inputShape }: Size, scoredFolds: number): Family[] {
  const steps = Math.min(500 + rows / 4, 8000);
  const optimizer = adam(0.002);
  const dense = { network: mlp("relu", 128), steps, optimizer };
  const convolutional = { network: "small-cnn", steps, optimizer };
  return [
    {
      share: 1,
      versions: networks(
        "dense networks",
        "cheap, and blind to where pixels lie",
        dense,
        scoredFolds,
        100,
      ),
    },
    {
      share: 8,
      versions:
        Math.min(inputShape[0], inputShape[1]) < 12
          ? []
          : networks(
              "convolutional networks",
              "the inputs are images",
              convolutional,
              scoredFolds,
              200,
            ),
    },
  ];
}

/** The first is cheap enough for any budget. */
export function familiesFor(size: Size, scoredFolds: number): Family[] {
  if (size.inputShape.length > 1) return forImages(size, scoredFolds);
  const { rows, classes } = size;
  const many = rows > MANY_ROWS;
  const steps = many ? Math.min(1.5 * rows, 60_000) + 5000 : Math.min(1000 + 10 * rows, 5000);
  const noise: Candidate["options"] = classes
    ? {}
    : { likelihood: { type: "gaussian", inputDependent: true } };
  const family = (
    share: number,
    name: string,
    reason: string,
    options: Candidate["options"] & { steps: number },
    least?: number,
  ) => ({
    share,
    versions: networks(name, reason, options, scoredFolds, least),
  });

  const smooth = family(
    1.5,
    "smooth networks",
    classes ? "a sound first try" : "the noise may vary with the inputs",
    many
      ? {
          network: mlp("silu", 64, 64, 64),
          steps,
          priorPrecision: 10,
          optimizer: adam(0.005),
          ...noise,
        }
      : { steps, ...noise },
    100,
  );
  const deep = family(4, "deep networks", "there are rows enough for fine detail", {
    network: mlp("relu", 128, 128, 128),
    steps,
    optimizer: adam(0.003),
    ...noise,
  });
  const decayed = family(1, "decayed networks", "a strong prior lets them learn from every row", {
    network: mlp("relu", 64, 64),
    steps,
    priorPrecision: classes ? 2 : 10,
    validationFraction: 0,
  });
  const robust = family(1.5, "robust networks", "a few targets may be far off", {
    network: mlp("relu", 64, 64),
    steps: 3 * steps,
    batchSize: 64,
    likelihood: "student-t",
  });
  const plain = family(1, "plain networks", "the noise may be the same everywhere", { steps });
  const process = {
    share: 2,
    versions: processes(
      "smooth process",
      "the function may be smooth, with little noise",
      "matern52",
      size,
    ),
  };
  const twoScales = {
    share: 3,
    versions: processes(
      "two-scale process",
      "a smooth trend may have rough detail",
      { type: "sum", kernels: ["matern12", "rbf"] },
      size,
    ),
  };

  if (classes) return many ? [smooth, deep] : [smooth, decayed, { ...process, share: 4 }];
  return many
    ? [smooth, process, twoScales, deep]
    : [smooth, process, twoScales, robust, decayed, plain];
}
