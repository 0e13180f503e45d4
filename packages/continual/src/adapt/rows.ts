// The function terms of a K-prior as one table, so that a batch of any of its rows estimates their sum.
import type { Observer } from "@fsvi/laplace/internal";
import {
  type Inputs,
  type Labels,
  logLikelihood,
  type Rows,
  type TrainedNetwork,
} from "@fsvi/model";
import { classIndices, toInputs, toLabels, toMatrix } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { meanOf } from "../objectives/divergences";
import type { Settings } from "./options";

export interface Terms {
  readonly x: Tensor;
  /** For each row: its soft targets, its true ones, and a weight for each of the two. */
  readonly y: Tensor;
  /** Of each row. */
  loss(f: Tensor, y: Tensor): Tensor;
}

export function termsOf(
  base: TrainedNetwork,
  observer: Observer,
  inputs: Tensor,
  chosen: number[],
  settings: Settings,
): Terms {
  const { architecture, weights } = base;
  const { likelihood, noise } = observer;
  const { add, remove, distillation, functionWeight } = settings;
  const temperature = distillation?.temperature ?? 1;
  const width =
    likelihood.task === "classification" ? Math.max(architecture.outputs, 2) : architecture.outputs;
  const targetsOf = (y: Rows | Labels, rows: number) =>
    likelihood.task === "classification"
      ? T.oneHot(classIndices(toLabels(y as Labels, rows), [...Array(width).keys()]), width)
      : toMatrix(y as Rows, "y", { rows, columns: width });

  function part(
    given: Inputs,
    softWeight: Tensor | number,
    labels?: Rows | Labels,
    hardWeight = 0,
  ) {
    const x = toInputs(given, "x", architecture.inputShape);
    const rows = x.shape[0];
    const soft = T.cast(
      meanOf(observer, T.div(architecture.apply(weights, x), temperature)),
      "float64",
    );
    const column = (value: Tensor | number) => T.expandDims(T.add(T.zeros([rows]), value), 1);
    return {
      x,
      y: T.concat(
        [soft, labels ? targetsOf(labels, rows) : soft, column(softWeight), column(hardWeight)],
        1,
      ),
    };
  }
  const inMemory = T.scatterAdd(T.ones([chosen.length]), chosen, inputs.shape[0]);
  const parts = [
    distillation
      ? part(
          inputs,
          T.mul(inMemory, functionWeight * (1 - distillation.weight) * temperature ** 2),
          distillation.y,
          distillation.weight,
        )
      : part(T.gather(inputs, chosen), functionWeight),
    ...(add ? [part(add.x, 0, add.y, 1)] : []),
    // A removed row is in the memory too, so that its two terms leave one that is linear in the outputs, and not concave.
    ...(remove ? [part(remove.x, 1, remove.y, -1)] : []),
  ];
  const joined = (name: "x" | "y") =>
    T.cast(T.concat(parts.map((own) => own[name])), architecture.dtype);
  return {
    x: joined("x"),
    y: joined("y"),
    loss(f, y) {
      const [softWeight, hardWeight] = T.unstack(T.slice(y, 2 * width, 2 * width + 2, 1), 1);
      const fit = (at: Tensor, start: number) =>
        logLikelihood(likelihood, noise, at, T.slice(y, start, start + width, 1));
      return T.neg(
        T.add(T.mul(fit(T.div(f, temperature), 0), softWeight), T.mul(fit(f, width), hardWeight)),
      );
    },
  };
}
