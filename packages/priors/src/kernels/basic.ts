// The machinery of a kernel with named hyperparameters, so that a new one is only its formula.
import { DataError, OptionError, type Rows } from "@fsvi/model";
import { component, parseOptions, positive, toMatrix } from "@fsvi/model/internal";
import {
  broadcastTo,
  cast,
  exp,
  expandDims,
  gather,
  type Key,
  log,
  sqrt,
  mul,
  Tensor,
  tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { DataScales, Kernel } from "./kernel";

type Value = number | readonly number[];

export interface Hyperparameter {
  readonly schema: z.ZodType<Value>;
  /** Its value outside a fit, when not given. */
  readonly standard: number;
  /** Its starting value in a fit, when not given. */
  fromData(scales: DataScales): Value;
  /** When fitting leaves it alone. */
  readonly fixed?: "always" | "when given";
}

export const perInput = (schema: z.ZodNumber): z.ZodType<Value> =>
  z.union([schema, z.array(schema).min(1)]);

/** Starts at √d deviations, so that typical rows are about one lengthscale apart for any d. */
export const lengthscale: Hyperparameter = {
  schema: perInput(positive),
  standard: 1,
  fromData: ({ spread, isotropic }) =>
    isotropic
      ? Math.sqrt(spread.reduce((total, value) => total + value ** 2, 0))
      : spread.map((value) => value * Math.sqrt(spread.length)),
};

const variance: Hyperparameter = {
  schema: positive,
  standard: 1,
  fromData: (scales) => scales.variance,
};

/** A kernel at unit variance. */
export interface Formula<Name extends string> {
  readonly hyperparameters: Record<Name, Hyperparameter>;
  gram(a: Tensor, b: Tensor, values: Record<Name, Tensor>): Tensor;
  /** Options that are no hyperparameters, for its description. */
  readonly design?: object;
  features?(a: Tensor, values: Record<Name, Tensor>, count: number, key: Key): Tensor;
  /** Defaults to ones. */
  diagonal?(a: Tensor, values: Record<Name, Tensor>): Tensor;
}

/** Tensors pass unread, since they may be traced. */
function asMatrix(rows: Rows): Tensor {
  if (!(rows instanceof Tensor) || rows.rank < 1 || rows.rank > 2)
    return toMatrix(rows, "A kernel's input");
  return cast(rows.rank === 1 ? expandDims(rows, 1) : rows, "float64");
}

export function basicKernel<Name extends string>(
  type: string,
  formula: Formula<Name>,
  options: unknown,
): Kernel {
  const all: [string, Hyperparameter][] = Object.entries({ variance, ...formula.hyperparameters });
  const schema = z.strictObject({
    ...Object.fromEntries(all.map(([name, { schema }]) => [name, schema.optional()])),
    inputs: z.array(z.int().min(0)).min(1).optional(),
    fixed: z.array(z.enum(all.map(([name]) => name))).optional(),
  });
  const { inputs, fixed: listed, ...rest } = parseOptions(type, schema, options);
  const given = Object.fromEntries(
    Object.entries(rest).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, tensor(value as Value)]],
    ),
  );
  const fixed =
    listed ?? all.flatMap(([name, h]) => (h.fixed === "when given" && name in given ? name : []));

  const checkColumns = (columns: number, values: Record<string, Tensor>): void => {
    if (inputs?.some((column) => column >= columns)) {
      throw new OptionError(
        `${type}: inputs names column ${Math.max(...inputs)}, but the data has only ${columns}, counted from 0.`,
      );
    }
    for (const [name, value] of Object.entries(values)) {
      if (value.rank === 0 || value.size === (inputs?.length ?? columns)) continue;
      throw new OptionError(
        `${type}: ${name} has ${value.size} values for ${inputs?.length ?? columns} inputs.`,
      );
    }
  };

  const { features } = formula;
  const withValues = (known: Record<string, Tensor>): Kernel => {
    const values = Object.fromEntries(
      all.map(([name, h]) => [name, known[name] ?? tensor(h.standard)]),
    ) as Record<Name | "variance", Tensor>;
    const select = (x: Tensor) => (
      checkColumns(x.shape[1], known),
      inputs ? gather(x, inputs, 1) : x
    );
    return {
      kind: "kernel",
      toJSON() {
        const numbers = Object.fromEntries(all.map(([name]) => [name, known[name]?.toArray()]));
        const showFixed =
          fixed.length > 0 || all.some(([name, h]) => h.fixed === "when given" && name in known);
        return component("kernel", type, {
          ...formula.design,
          ...numbers,
          inputs,
          fixed: showFixed ? fixed : undefined,
        }).toJSON();
      },
      gram(first, second = first) {
        const a = asMatrix(first);
        const b = asMatrix(second);
        if (a.shape[1] !== b.shape[1])
          throw new DataError(`A kernel got rows of ${a.shape[1]} and of ${b.shape[1]} inputs.`);
        return mul(formula.gram(select(a), select(b), values), values.variance);
      },
      diagonal(rows) {
        const a = select(asMatrix(rows));
        return formula.diagonal
          ? mul(formula.diagonal(a, values), values.variance)
          : broadcastTo(values.variance, [a.shape[0]]);
      },
      features:
        features &&
        ((rows, count, key) =>
          mul(features(select(asMatrix(rows)), values, count, key), sqrt(values.variance))),
      params: () =>
        Object.fromEntries(
          all.flatMap(([name, h]) =>
            h.fixed === "always" || fixed.includes(name) ? [] : [[name, log(values[name as Name])]],
          ),
        ),
      withParams: (params) =>
        withValues({
          ...known,
          ...Object.fromEntries(Object.entries(params).map(([name, value]) => [name, exp(value)])),
        }),
      scaledTo(scales) {
        checkColumns(scales.spread.length, known);
        const pick = (list: readonly number[]) => inputs?.map((column) => list[column]) ?? list;
        const own = { ...scales, center: pick(scales.center), spread: pick(scales.spread) };
        return withValues(
          Object.fromEntries(
            all.map(([name, h]) => [name, known[name] ?? tensor(h.fromData(own))]),
          ),
        );
      },
    };
  };
  return withValues(given);
}
