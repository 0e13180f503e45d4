import { foldIn, randomKey } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ClassificationData, Data, RegressionData, Task } from "../data/data";
import { toInputs } from "../data/inputs";
import { extended, prepare, type Problem } from "../data/problem";
import { DataError } from "../errors";
import { isTrained } from "../networks/trained";
import { parseOptions } from "../options/parse";
import type { Outputs } from "../predictive/regression";
import type { RepresentationFormat } from "../representations/representation";
import { createMonitor, type Progress } from "../training/monitor";
import type { FitContext } from "../training/train";
import { posteriorOf } from "./fitted";
import type { Fitted } from "./model";
import type { ClassPosterior, Posterior, RegressionPosterior } from "./posterior";

/** Options of `fit`. */
export interface FitOptions {
  /** Decides all randomness: the same seed gives the same posterior. Defaults to 0. */
  seed?: number;
  /** Stops the fit, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as the fit goes on. If it throws, the fit rejects with that error. */
  onProgress?: (progress: Progress) => void;
}

/** A way to get a posterior from data, with its options settled. It can be fitted many times. */
export interface Method<Details extends object = object> {
  /** As on the command line. */
  readonly name: string;
  /** What it can predict. */
  readonly tasks: readonly Task[];
  /** Its options, with the defaults for a table filled in. As JSON they make a method with these very options. */
  readonly options: Readonly<Record<string, unknown>>;
  /** How its saved posteriors are read, if `load` does not know already. */
  readonly format?: RepresentationFormat | readonly RepresentationFormat[];
  /** Fits one output. */
  fit(
    data: RegressionData<ArrayLike<number>>,
    options?: FitOptions,
  ): Promise<RegressionPosterior & Details>;
  /** Fits one output or several. */
  fit(data: RegressionData, options?: FitOptions): Promise<RegressionPosterior<Outputs> & Details>;
  /** Fits classes. */
  fit(data: ClassificationData, options?: FitOptions): Promise<ClassPosterior & Details>;
  /** Fits data whose task is only known when the program runs. */
  fit(data: Data, options?: FitOptions): Promise<Posterior & Details>;
}

/** Options that take the place of a method's defaults. */
export interface Presets<Options = Record<string, unknown>> {
  /** When the inputs are images. */
  readonly images?: Partial<Options>;
  /** When its network is trained already. */
  readonly trained?: Partial<Options>;
}

/** All there is to say about a method. */
export interface MethodDefinition<
  Schema extends z.ZodObject = z.ZodObject,
  Details extends object = object,
> {
  /** As on the command line. */
  readonly name: string;
  /** One line on what it is. */
  readonly summary: string;
  /** What it can predict. */
  readonly tasks: readonly Task[];
  /** Gives the options their types, defaults, descriptions and errors. `likelihood` and `standardize` shape the problem. */
  readonly schema: Schema;
  /** Other defaults, for other starting points. Those for a trained network outrank those for images. */
  readonly presets?: Presets<z.input<Schema>>;
  /** Reads each of its representations that is not one of this package's. */
  readonly format?: RepresentationFormat | readonly RepresentationFormat[];
  /** The method itself. */
  fit(problem: Problem, options: z.output<Schema>, context: FitContext): Promise<Fitted<Details>>;
}

/** Makes a method from options, which it checks at once. */
export interface MethodFactory<Options = never, Details extends object = object> {
  (options?: Options): Method<Details>;
  /** What the method is, for tools that list or load methods. */
  readonly definition: Omit<MethodDefinition, "fit">;
}

const fitSchema = z.strictObject({
  seed: z.int().default(0),
  signal: z
    .custom<AbortSignal>((value) => Object(value).throwIfAborted, "expected an AbortSignal")
    .optional(),
  onProgress: z
    .custom<(progress: Progress) => void>(
      (value) => typeof value === "function",
      "expected a function",
    )
    .optional(),
});

const CONTEXT = Symbol.for("fsvi.context");

/** The options of a fit that is part of another, from which it takes its randomness and its monitor. */
export const within = (context: FitContext): FitOptions => ({ [CONTEXT]: context }) as FitOptions;

/** Checks the options of a fit, and throws if it was aborted already. */
export function contextOf(options?: FitOptions): FitContext {
  const outer = (options as { [CONTEXT]?: FitContext } | undefined)?.[CONTEXT];
  if (outer) return outer;
  const { seed, signal, onProgress } = parseOptions("fit", fitSchema, options);
  signal?.throwIfAborted();
  return { key: randomKey(seed), monitor: createMonitor(signal, onProgress) };
}

/**
 * Makes a method from its definition. Checking options and data, standardising, prediction and
 * saving are then taken care of.
 */
export function defineMethod<Schema extends z.ZodObject, Details extends object = object>(
  definition: MethodDefinition<Schema, Details>,
): MethodFactory<z.input<Schema>, Details> {
  const { name, tasks, schema, format, presets = {} } = definition;
  const factory = (given?: z.input<Schema>) => {
    const plain = parseOptions(name, schema, given);
    const trained = isTrained(plain.network) ? plain.network : undefined;
    const chosen = Object.fromEntries(
      Object.entries(plain).filter(([key]) => given?.[key] !== undefined),
    );
    const optionsFor = (images: boolean) =>
      parseOptions(name, schema, {
        ...(images && presets.images),
        ...(trained && presets.trained),
        ...chosen,
      });

    const fit = async (data: Data, fitOptions?: FitOptions): Promise<Posterior> => {
      const context = contextOf(fitOptions);
      checkRequest(data, name, tasks);
      const x = toInputs(data.x, "x", trained?.architecture.inputShape);
      const options = optionsFor(x.rank > 2);
      const problem = extended(prepare({ ...data, x }, options, trained), foldIn(context.key, -1));
      const fitted = await definition.fit(problem, options, context);
      const { inputShape, inputs, targets, classes, likelihood } = problem;
      return posteriorOf({
        method: name,
        units: { inputShape, inputs, targets, classes },
        likelihood,
        ...fitted,
      });
    };
    return {
      name,
      tasks,
      options: optionsFor(false),
      format,
      fit: fit as unknown as Method<Details>["fit"],
    };
  };
  return Object.assign(factory, { definition });
}

export function checkRequest(data: Data, name: string, tasks: readonly Task[]): void {
  if (data?.x === undefined || data.y === undefined)
    throw new DataError("fit needs data of the form { x, y }.");
  const { task = "regression" } = data;
  if (!tasks.includes(task))
    throw new DataError(`${name} does ${tasks.join(" and ")}, but the task is "${task}".`);
}
