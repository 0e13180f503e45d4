// The candidates that the planner chooses from.
import { countInputs, type Workload } from "./costs";
import type { Candidate } from "./plan";

/** One kind of candidate, at several costs. */
export interface Family {
  /** Its claim on the time, relative to the other families'. */
  readonly share: number;
  /** From the costliest to the cheapest that is still worth having. */
  readonly versions: readonly Candidate[];
}

/** Above this there are enough rows for deeper networks, and too many to hold each out in turn. */
export const MANY_ROWS = 3000;

/** Below this many rows, simple functions often predict best. */
const FEW_ROWS = 100;

/** Fewer rows than this cannot both train a network and stop it. */
const MIN_NETWORK_ROWS = 20;

/** Past this many rows a Gaussian process takes gigabytes. */
const MAX_GP_ROWS = 6000;

const GP_SIZES = [
  { maxRows: MAX_GP_ROWS, optimizeRows: 2000 },
  { maxRows: MAX_GP_ROWS, optimizeRows: 1200 },
  { maxRows: 4500, optimizeRows: 1000 },
  { maxRows: 3500, optimizeRows: 800 },
  { maxRows: 2500, optimizeRows: 600 },
  { maxRows: 1500, optimizeRows: 400 },
  { maxRows: 1000, optimizeRows: 200 },
];

/** Bounds on an ensemble's networks, summed over the folds. More than the most would add nothing. */
const MAX_NETWORKS = 10;
const MIN_NETWORKS = 2;

/** Each cheaper version of an ensemble takes this share of the steps of the one before. */
const STEP_DECAY = 0.8;

function listFewerSteps(mostSteps: number, minSteps: number): number[] {
  const list = [];
  for (let steps = STEP_DECAY * mostSteps; steps >= minSteps; steps *= STEP_DECAY)
    list.push(Math.round(steps));
  return list;
}

interface FamilyLabel {
  readonly share: number;
  readonly name: string;
  readonly reason: string;
}

interface GpSpec extends FamilyLabel {
  readonly options: Candidate["options"];
}

function createGpFamily({ share, name, reason, options }: GpSpec, rows: number): Family {
  // On less than a fifth of the rows it would be no match for a network on all of them.
  const sizes = GP_SIZES.filter(({ maxRows }) => 5 * maxRows >= rows);
  const versions = sizes.map(({ maxRows, optimizeRows }): Candidate => ({
    name,
    reason,
    method: "gp",
    options: { ...options, optimizeRows, maxIterations: 50 },
    ...(maxRows < rows ? { maxRows } : {}),
    refit: true,
  }));
  return { share, versions };
}

interface EnsembleSpec extends FamilyLabel {
  readonly options: Candidate["options"] & { steps: number };
  /** Defaults to an eighth of the steps. */
  readonly minSteps?: number;
}

/** Cheaper versions give up members first, and then steps. */
function createEnsembleFamily(spec: EnsembleSpec, scoredFolds: number): Family {
  const { share, name, reason, options, minSteps = options.steps / 8 } = spec;
  const createVersion = (members: number, steps: number): Candidate => ({
    name,
    reason,
    method: "ensemble",
    options: { ...options, members, steps },
    refit: false,
  });
  const fits = Math.max(scoredFolds, 2);
  const maxMembers = Math.ceil(MAX_NETWORKS / fits);
  const minMembers = Math.ceil(MIN_NETWORKS / fits);

  const versions: Candidate[] = [];
  for (let members = maxMembers; members >= minMembers; members--)
    versions.push(createVersion(members, Math.round(options.steps)));
  for (const steps of listFewerSteps(options.steps, minSteps))
    versions.push(createVersion(minMembers, steps));
  return { share, versions };
}

const mlp = (activation: string, ...hidden: number[]) => ({ type: "mlp", hidden, activation });
const adam = (learningRate: number) => ({ type: "adam", learningRate });

/** With fewer steps its weights' noise has not settled, and it wins no weight. */
const MIN_FUNCTION_SPACE_STEPS = 3000;

function createFunctionSpaceFamily(mostSteps: number, options: Candidate["options"]): Family {
  const allSteps = [Math.round(mostSteps), ...listFewerSteps(mostSteps, MIN_FUNCTION_SPACE_STEPS)];
  const versions = allSteps.map((steps): Candidate => ({
    name: "function-space network",
    reason: "it learns from every row, under the prior of a Gaussian process",
    method: "fsvi",
    options: {
      ...options,
      network: mlp("silu", 64, 64),
      steps,
      // So few points see only a part of the divergence, which the weight makes up for.
      contextPoints: 16,
      klWeight: 10,
      predictiveSamples: 10,
    },
    refit: false,
  }));
  return { share: 1.5, versions };
}

/** Images with a shorter side than this get no convolutional network. */
const MIN_CONVOLUTION_SIDE = 12;

function listImageFamilies({ rows, inputShape }: Workload, scoredFolds: number): Family[] {
  const steps = Math.min(500 + rows / 4, 8000);
  const optimizer = adam(0.002);
  const dense = {
    share: 1,
    name: "dense networks",
    reason: "cheap, and blind to where pixels lie",
    options: { network: mlp("relu", 128), steps, optimizer },
    minSteps: 100,
  };
  const convolutional = {
    share: 8,
    name: "convolutional networks",
    reason: "the inputs are images",
    options: { network: "small-cnn", steps, optimizer },
    minSteps: 200,
  };
  const [height, width] = inputShape;
  const specs = Math.min(height, width) < MIN_CONVOLUTION_SIDE ? [dense] : [dense, convolutional];
  return specs.map((spec) => createEnsembleFamily(spec, scoredFolds));
}

/** Gaussian processes that assume much, and so need few rows for each column. */
function listSimpleFamilies(workload: Workload): Family[] {
  const plane = { type: "sum", kernels: ["linear", "constant"] };
  const specs: GpSpec[] = [
    {
      share: 1,
      name: "linear process",
      reason: "few rows may show no more than a trend",
      options: { kernel: plane },
    },
    {
      share: 1,
      name: "isotropic process",
      reason: "all the columns may matter alike",
      // Candidates see standardised columns, so typical rows are about this far apart.
      options: { kernel: { type: "matern32", lengthscale: Math.sqrt(countInputs(workload)) } },
    },
    {
      share: 1,
      name: "selective process",
      reason: "only a few columns may matter",
      options: { kernel: "matern52", lengthscalePriorStd: 2 },
    },
  ];
  return specs.map((spec) => createGpFamily(spec, workload.rows));
}

function listTableFamilies(workload: Workload, scoredFolds: number): Family[] {
  const { rows, isClassification } = workload;
  const hasManyRows = rows > MANY_ROWS;
  const steps = hasManyRows
    ? Math.min(1.5 * rows, 60_000) + 5000
    : Math.min(1000 + 10 * rows, 5000);
  const heteroscedastic: Candidate["options"] = isClassification
    ? {}
    : { likelihood: { type: "gaussian", inputDependent: true } };
  const createEnsembles = (spec: EnsembleSpec) => createEnsembleFamily(spec, scoredFolds);

  const smoothOptions: EnsembleSpec["options"] = hasManyRows
    ? { network: mlp("silu", 64, 64, 64), steps, priorPrecision: 10, optimizer: adam(0.005) }
    : { steps };
  const smoothNetworks = createEnsembles({
    share: 1.5,
    name: "smooth networks",
    reason: isClassification ? "a sound first try" : "the noise may vary with the inputs",
    options: { ...smoothOptions, ...heteroscedastic },
    minSteps: 100,
  });
  const deepNetworks = createEnsembles({
    share: 4,
    name: "deep networks",
    reason: "there are rows enough for fine detail",
    options: {
      network: mlp("relu", 128, 128, 128),
      steps,
      optimizer: adam(0.003),
      ...heteroscedastic,
    },
  });
  const weightDecayNetworks = createEnsembles({
    share: 1,
    name: "decayed networks",
    reason: "a strong prior lets them learn from every row",
    options: {
      network: mlp("relu", 64, 64),
      steps,
      priorPrecision: isClassification ? 2 : 10,
      validationFraction: 0,
    },
  });
  const robustNetworks = createEnsembles({
    share: 1.5,
    name: "robust networks",
    reason: "a few targets may be far off",
    options: {
      network: mlp("relu", 64, 64),
      steps: 3 * steps,
      batchSize: 64,
      likelihood: "student-t",
    },
  });
  const plainNetworks = createEnsembles({
    share: 1,
    name: "plain networks",
    reason: "the noise may be the same everywhere",
    options: { steps },
  });
  const smoothGp = createGpFamily(
    {
      share: isClassification ? 4 : 2,
      name: "smooth process",
      reason: "the function may be smooth, with little noise",
      options: { kernel: "matern52" },
    },
    rows,
  );
  const twoScaleGp = createGpFamily(
    {
      share: 3,
      name: "two-scale process",
      reason: "a smooth trend may have rough detail",
      options: { kernel: { type: "sum", kernels: ["matern12", "rbf"] } },
    },
    rows,
  );

  if (hasManyRows) {
    const gps = isClassification ? [] : [smoothGp, twoScaleGp];
    const functionSpace = createFunctionSpaceFamily(steps, heteroscedastic);
    return [smoothNetworks, ...gps, functionSpace, deepNetworks];
  }

  const hasFewRows = rows < FEW_ROWS;
  const isWide = countInputs(workload) > rows;
  const simpleGps = hasFewRows || isWide ? listSimpleFamilies(workload) : [];
  const gps = isClassification ? [smoothGp, ...simpleGps] : [smoothGp, ...simpleGps, twoScaleGp];
  if (rows < MIN_NETWORK_ROWS || (hasFewRows && isWide)) return gps;
  if (isClassification) {
    const networks = [smoothNetworks, weightDecayNetworks];
    return hasFewRows ? [...gps, ...networks] : [...networks, ...gps];
  }
  const leading = hasFewRows ? [...gps, smoothNetworks] : [smoothNetworks, ...gps];
  return [...leading, robustNetworks, weightDecayNetworks, plainNetworks];
}

/** The families that suit the data, in the order in which they are tried. The first is cheap enough for any budget. */
export function listFamilies(workload: Workload, scoredFolds: number): Family[] {
  const hasImages = workload.inputShape.length > 1;
  if (hasImages) return listImageFamilies(workload, scoredFolds);
  return listTableFamilies(workload, scoredFolds);
}
