// The machinery of a kernel with named hyperparameters, so that a new one is only its formula.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ComponentFactory, describeComponent } from "../components/component";
import {
  type BaseDefinition,
  checkDefinition,
  type NoOptions,
  type SchemaOptions,
} from "../components/define";
import type { Rows } from "../data/data";
import { readMatrix } from "../data/inputs";
import { DataError, OptionError } from "../errors";
import { parseOptions } from "../options/parse";
import {
  createValueSchema,
  type Hyperparameter,
  type HyperparameterValue,
  LENGTHSCALE,
  VARIANCE,
} from "./hyperparameters";
import type { Kernel, KernelOptions } from "./kernel";

/** A kernel at unit variance. Its functions get float64 matrices, and may be traced. */
export interface KernelDefinition<
  Name extends string,
  Schema extends z.ZodObject = NoOptions,
> extends BaseDefinition<Schema> {
  /** What fitting may change, besides the variance. `"lengthscale"` is the usual one for each input. */
  readonly hyperparameters: Record<Name, Hyperparameter | "lengthscale">;
  /** k(aᵢ, bⱼ), as n × m from n × d and m × d. `options` are those of `schema`, which are never fitted. */
  gram(a: Tensor, b: Tensor, values: Record<Name, Tensor>, options: z.output<Schema>): Tensor;
  /** k(aᵢ, aᵢ). Defaults to `gram` of each row with itself. */
  diagonal?(a: Tensor, values: Record<Name, Tensor>, options: z.output<Schema>): Tensor;
  /** Random features, as in {@link Kernel.features}. Without them there is no pathwise sampling. */
  features?(a: Tensor, values: Record<Name, Tensor>, count: number, key: Key): Tensor;
  /** It is in the table of `@fsvi/priors`, so that files need not mark it as custom. */
  readonly builtIn?: boolean;
}

type Values = Record<string, Tensor>;
type AnyDefinition = KernelDefinition<string, z.ZodObject>;

/** All of a kernel but the values of its hyperparameters, which fitting replaces. */
interface KernelDesign {
  readonly definition: AnyDefinition;
  readonly factory: ComponentFactory;
  readonly hyperparameters: Record<string, Hyperparameter>;
  readonly options: Record<string, unknown>;
  readonly inputs?: readonly number[];
  readonly fixed: readonly string[];
}

function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  f: (value: From, name: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, f(value, name)]));
}

/** A tensor's values are not checked, since it may be traced. */
function readKernelInput(rows: Rows): Tensor {
  if (!(rows instanceof T.Tensor) || rows.rank < 1 || rows.rank > 2)
    return readMatrix(rows, "A kernel's input");
  return T.cast(rows.rank === 1 ? T.expandDims(rows, 1) : rows, "float64");
}

function checkColumns({ definition, inputs }: KernelDesign, given: Values, columns: number): void {
  if (inputs?.some((column) => column >= columns)) {
    throw new OptionError(
      `${definition.type}: inputs names column ${Math.max(...inputs)}, but the data has only ${columns}, counted from 0.`,
    );
  }
  const used = inputs?.length ?? columns;
  for (const [name, value] of Object.entries(given)) {
    if (value.rank === 0 || value.size === used) continue;
    throw new OptionError(
      `${definition.type}: ${name} has ${value.size} values for ${used} inputs.`,
    );
  }
}

/** A result of another shape would be broadcast into a wrong covariance. */
function checkShape(result: Tensor, expected: T.Shape, what: string): Tensor {
  if (`${result.shape}` === `${expected}`) return result;
  throw new T.ShapeError(`${what} gave the shape [${result.shape}], but [${expected}] is needed.`);
}

function describeKernel(design: KernelDesign, given: Values): Pick<Kernel, "kind" | "toJSON"> {
  const { definition, factory, hyperparameters, options, inputs, fixed } = design;
  // An empty list must be written where leaving it out would fix a given hyperparameter.
  const listsFixed =
    fixed.length > 0 ||
    Object.keys(given).some((name) => hyperparameters[name]?.fixed === "when given");
  const described = {
    ...options,
    // Read only when saved, since until then they may be traced.
    ...mapValues(hyperparameters, (_, name) => ({ toJSON: () => given[name]?.toArray() })),
    inputs,
    fixed: listsFixed ? fixed : undefined,
  };
  const customFactory = definition.builtIn ? undefined : factory;
  return describeComponent("kernel", definition.type, described, customFactory);
}

function createKernel(design: KernelDesign, given: Values): Kernel {
  const { definition, hyperparameters, options, inputs, fixed } = design;
  const { type, features } = definition;
  const values = mapValues(
    hyperparameters,
    (hyperparameter, name) => given[name] ?? T.tensor(hyperparameter.default ?? 1),
  );

  function selectColumns(x: Tensor): Tensor {
    checkColumns(design, given, x.shape[1]);
    return inputs ? T.gather(x, inputs, 1) : x;
  }

  function computeDiagonal(a: Tensor): Tensor {
    if (definition.diagonal) return definition.diagonal(a, values, options);
    const gramOfRow = (row: Tensor) => definition.gram(row, row, values, options);
    return T.reshape(T.vmap(gramOfRow)(T.expandDims(a, 1)), [a.shape[0]]);
  }

  return {
    ...describeKernel(design, given),
    gram(first, second = first) {
      const a = readKernelInput(first);
      const b = readKernelInput(second);
      if (a.shape[1] !== b.shape[1])
        throw new DataError(`A kernel got rows of ${a.shape[1]} and of ${b.shape[1]} inputs.`);
      const gram = definition.gram(selectColumns(a), selectColumns(b), values, options);
      return T.mul(checkShape(gram, [a.shape[0], b.shape[0]], `${type}: gram`), values.variance);
    },
    diagonal(rows) {
      const a = selectColumns(readKernelInput(rows));
      const diagonal = checkShape(computeDiagonal(a), [a.shape[0]], `${type}: diagonal`);
      return T.mul(diagonal, values.variance);
    },
    features:
      features &&
      ((rows, count, key) => {
        const a = selectColumns(readKernelInput(rows));
        return T.mul(features(a, values, count, key), T.sqrt(values.variance));
      }),
    params() {
      const free = Object.keys(hyperparameters).filter(
        (name) => hyperparameters[name].fixed !== "always" && !fixed.includes(name),
      );
      return Object.fromEntries(free.map((name) => [name, T.log(values[name])]));
    },
    withParams: (params) =>
      createKernel(design, { ...given, ...mapValues(params, (value) => T.exp(value)) }),
    scaledTo(scales) {
      checkColumns(design, given, scales.spread.length);
      const select = (list: readonly number[]) => inputs?.map((column) => list[column]) ?? list;
      const selected = { ...scales, center: select(scales.center), spread: select(scales.spread) };
      const started = mapValues(hyperparameters, ({ fromData }, name) =>
        name in given || !fromData ? values[name] : T.tensor(fromData(selected)),
      );
      return createKernel(design, started);
    },
  };
}

/**
 * Makes the factory of a kernel from its formula. The kernel gains a `variance`, the options `inputs`
 * and `fixed`, and all that fitting, sums, products and saving need.
 */
export function defineKernel<Name extends string, Schema extends z.ZodObject = NoOptions>(
  definition: KernelDefinition<Name, Schema>,
): ComponentFactory<
  KernelOptions & { [Key in Name]?: HyperparameterValue } & SchemaOptions<Schema>,
  Kernel
> {
  const { type } = definition;
  const hyperparameters: Record<string, Hyperparameter> = {
    variance: VARIANCE,
    ...mapValues<Hyperparameter | "lengthscale", Hyperparameter>(
      definition.hyperparameters,
      (entry) => (entry === "lengthscale" ? LENGTHSCALE : entry),
    ),
  };
  const names = Object.keys(hyperparameters);
  const schema = z.strictObject({
    ...definition.schema?.shape,
    ...mapValues(hyperparameters, (entry) => createValueSchema(entry).optional()),
    inputs: z.array(z.int().min(0)).min(1).optional(),
    fixed: z.array(z.enum(names)).optional(),
  });
  checkDefinition(type, Object.keys(schema.shape));

  function create(unchecked?: unknown): Kernel {
    const { inputs, fixed, ...rest } = parseOptions(type, schema, unchecked);
    const given: Values = {};
    const options: Record<string, unknown> = {};
    for (const [name, value] of Object.entries(rest)) {
      if (!names.includes(name)) options[name] = value;
      else if (value !== undefined) given[name] = T.tensor(value as HyperparameterValue);
    }
    // The schema's refinements, which relate its options to each other, are not in its shape.
    if (definition.schema) parseOptions(type, definition.schema, options);

    const fixedByDefault = names.filter(
      (name) => hyperparameters[name].fixed === "when given" && name in given,
    );
    const design = {
      definition: definition as AnyDefinition,
      factory,
      hyperparameters,
      options,
      inputs,
      fixed: fixed ?? fixedByDefault,
    };
    return createKernel(design, given);
  }
  const factory = Object.assign(create, { definition: { kind: "kernel", type } });
  return factory;
}
