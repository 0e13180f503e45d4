import type { z } from "zod";
import type { ClassificationData, Data, RegressionData, Task } from "../data/data";
import { readInputs } from "../data/inputs";
import type { Problem } from "../likelihoods/likelihood";
import { isTrained } from "../networks/trained";
import { parseOptions } from "../options/parse";
import type { Outputs } from "../predictive/regression";
import type { RepresentationFormat } from "../representations/representation";
import { type FitContext, type FitOptions, startFit } from "../training/context";
import { createPosterior } from "./create-posterior";
import { fitModel } from "./fit-model";
import type { Fitted } from "./model-parts";
import type { ClassPosterior, Posterior, RegressionPosterior } from "./posterior";
import { checkData } from "./problem";

/** A way to get a posterior from data, with its options fixed. It can be fitted many times. */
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
  /** Fits a classifier. */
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
  /** When its option `preset` is `"paper"`: the settings of the paper that it comes from. */
  readonly paper?: Partial<Options>;
  /** Those that then differ when the inputs are images. */
  readonly paperImages?: Partial<Options>;
}

/** What {@link defineMethod} takes. */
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
  /** Gives the options their types, defaults, descriptions and errors. `likelihood`, `standardize` and `meanFunction` shape the problem. */
  readonly schema: Schema;
  /** Other defaults, for other starting points. Those for a trained network outrank a paper's, which outrank those for images. */
  readonly presets?: Presets<z.input<Schema>>;
  /** Reads each of its representations that is not one of this package's. */
  readonly format?: RepresentationFormat | readonly RepresentationFormat[];
  /** It calibrates itself on held-out rows, so it is not cross-validated when they are few. */
  readonly isCalibrated?: boolean;
  /** The method itself. */
  fit(problem: Problem, options: z.output<Schema>, context: FitContext): Promise<Fitted<Details>>;
}

/** Makes a method from options, which it checks at once. */
export interface MethodFactory<Options = never, Details extends object = object> {
  (options?: Options): Method<Details>;
  /** What the method is, for tools that list or load methods. */
  readonly definition: Omit<MethodDefinition, "fit">;
}

/**
 * Makes a method from its definition. Checking options and data, standardising, prediction and
 * saving are then taken care of.
 */
export function defineMethod<Schema extends z.ZodObject, Details extends object = object>(
  definition: MethodDefinition<Schema, Details>,
): MethodFactory<z.input<Schema>, Details> {
  const { name, tasks, schema, format, presets = {} } = definition;

  function createMethod(options?: z.input<Schema>): Method<Details> {
    const { network, preset } = parseOptions(name, schema, options);
    const trained = isTrained(network) ? network : undefined;
    const given = { ...options };
    const resolveOptions = (isImages: boolean) =>
      parseOptions(name, schema, given, {
        ...(isImages ? presets.images : {}),
        ...(preset === "paper" ? { ...presets.paper, ...(isImages && presets.paperImages) } : {}),
        ...(trained ? presets.trained : {}),
      });

    async function fit(data: Data, fitOptions?: FitOptions): Promise<Posterior> {
      const context = startFit(fitOptions);
      checkData(
        name,
        data,
        tasks,
        data?.task === "classification" ? ["groups"] : ["groups", "support"],
      );
      const x = readInputs(data.x, "x", trained?.architecture.inputShape);
      const resolved = resolveOptions(x.rank > 2);
      const settings = { options: resolved, safeguards: fitOptions?.safeguards };
      return createPosterior(await fitModel(definition, { ...data, x }, settings, context));
    }

    return {
      name,
      tasks,
      options: resolveOptions(false),
      format,
      fit: fit as unknown as Method<Details>["fit"],
    };
  }
  return Object.assign(createMethod, { definition });
}
