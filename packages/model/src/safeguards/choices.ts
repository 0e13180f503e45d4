// What a method's options say about safeguards. These names mean the same in every method.
import type { RegressionLikelihood } from "../likelihoods/likelihood";
import { ENOUGH_HELD_OUT } from "../training/batches";

type Options = Readonly<Record<string, unknown>>;

/** What the user has settled, which the safeguards and warps then leave alone. */
export interface Choices {
  /** A prior over functions, whose values are in the targets' units. */
  readonly hasPrior: boolean;
  /** A kernel, which says what happens far from the data. */
  readonly hasKernel: boolean;
  /** The noise, so that the model is specified and its exact posterior is wanted. */
  readonly hasNoise: boolean;
  /** That no rows are to be held out. */
  readonly keepsAllRows: boolean;
}

/** Options at their defaults count as not chosen, so that a method's `options` make the same method again. */
export function readChoices(options: Options, defaults: Options = {}): Choices {
  const isChosen = (name: string) =>
    JSON.stringify(options[name]) !== JSON.stringify(defaults[name]);
  const hasOwnKernel = isChosen("kernel") || isChosen("kernels");
  const likelihood = options.likelihood as RegressionLikelihood | undefined;
  const fixesNoise = options.optimize === false || options.optimizeNoise === false;
  return {
    hasPrior: hasOwnKernel || isChosen("prior") || options.priorPosterior !== undefined,
    hasKernel:
      hasOwnKernel || (isChosen("prior") && JSON.stringify(options.prior).includes('"kernel"')),
    hasNoise: fixesNoise || isChosen("noiseVariance") || likelihood?.hasFixedNoise === true,
    keepsAllRows: options.validationFraction === 0 && isChosen("validationFraction"),
  };
}

/** Without safeguards, a method that would hold out only a few rows learns from them all. */
export function omitSmallSplit<Given extends Options>(options: Given, rows: number): Given {
  const { validationFraction } = options;
  if (typeof validationFraction !== "number") return options;
  const isSmall = Math.round(rows * validationFraction) < ENOUGH_HELD_OUT;
  return isSmall ? { ...options, validationFraction: 0 } : options;
}

/** A fold is another run, so it neither resumes from a sampler's checkpoints nor overwrites them. */
export function omitCheckpoints<Given extends Options>(options: Given): Given {
  return { ...options, resume: undefined, onCheckpoint: undefined };
}
