// The pass over the data, which is the only part of a Laplace approximation that grows with it.
import type { Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import { getNoiseVariance, reduceChunks, splitIntoChunks, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { addTrees } from "../common/tensors";
import { collapsePositions } from "../jacobian/factors";
import type { Design } from "./design";
import { computeDirections, type Rows, sumLogLikelihood } from "./observation";
import type { CurvatureSums } from "./structure";

/** Where the curvature is measured. */
export interface ExpansionPoint {
  /** The weights about which the network is linearised. */
  readonly weights: Weights;
  readonly likelihoodParams: LikelihoodParams;
  /** A step from those weights, in the linearised network. */
  readonly shift?: Tensor;
  /** How many times each row counts. */
  readonly rowWeight?: Tensor;
}

/** How well the network fits the data at that point. */
export interface DataFit {
  readonly rows: Tensor;
  readonly logLikelihood: Tensor;
  /** For Gaussian noise, the sum of squared errors of each output. */
  readonly squaredError?: Tensor;
}

export interface Measurement {
  readonly sums: CurvatureSums;
  readonly dataFit: DataFit;
}

/** @param earlier - The sums of other rows, to which those of `data` are joined. */
export type MeasureCurvature = (
  point: ExpansionPoint,
  data: Rows,
  key: Key,
  earlier?: CurvatureSums,
) => Work<Measurement>;

function compileChunkMeasurement({ choices, view, structure }: Design, likelihood: Likelihood) {
  return T.jit(
    (point: ExpansionPoint, x: Tensor, targets: Tensor, key: Key, basis?: Tensor): Measurement => {
      const { weights, likelihoodParams, shift, rowWeight = T.scalar(1) } = point;
      const observation = { likelihood, likelihoodParams };
      const y = T.cast(targets, "float64");
      const [signKey, priorityKey] = T.splitKey(key);

      function applyShift(output: Tensor): Tensor {
        if (!shift) return output;
        const jacobian = view.computeFactors(weights, x).factors.map(collapsePositions);
        return T.add(output, view.multiplyVector(jacobian, shift));
      }
      function getDirections(output: Tensor): Tensor {
        const directions = computeDirections(
          choices.curvature,
          observation,
          applyShift(output),
          y,
          signKey,
        );
        return T.mul(directions, T.sqrt(rowWeight));
      }

      const { output, factors } = view.computeFactors(weights, x, getDirections);
      const f = applyShift(output);
      const dataFit = {
        rows: T.scalar(x.shape[0]),
        logLikelihood: sumLogLikelihood(observation, f, y),
        squaredError: getNoiseVariance(likelihood, likelihoodParams)
          ? T.sum(T.square(T.sub(y, f)), 0)
          : undefined,
      };
      const chunk = { factors, x, directions: getDirections(output), key: priorityKey };
      return {
        sums: structure.sumChunk(chunk, basis),
        dataFit: T.treeMap((value) => T.mul(value, rowWeight), dataFit),
      };
    },
  );
}

/** Compiles the pass over the data, to be run at any point and on any rows. */
export function compileCurvaturePass(design: Design, likelihood: Likelihood): MeasureCurvature {
  const { view, structure } = design;
  const measureChunk = compileChunkMeasurement(design, likelihood);
  const mergeSums = structure.merge ?? addTrees;
  const mergeMeasurements = (first: Measurement, second: Measurement) => ({
    sums: mergeSums(first.sums, second.sums),
    dataFit: addTrees(first.dataFit, second.dataFit),
  });

  return function* (point, { x, y }, key, earlier) {
    const chunks = splitIntoChunks(x.shape[0], view.rowCost + structure.rowCost.measuring);
    // Every pass finds the same fit.
    let dataFit: DataFit | undefined;

    function* runPass(basis?: Tensor): Work<CurvatureSums> {
      const measureRange = (start: number, end: number) =>
        measureChunk(
          point,
          T.slice(x, start, end),
          T.slice(y, start, end),
          T.foldIn(key, start),
          basis,
        );
      const measurement = yield* reduceChunks(
        "measuring curvature",
        chunks,
        measureRange,
        mergeMeasurements,
      );
      dataFit = measurement.dataFit;
      if (!Number.isFinite(dataFit.logLikelihood.item())) {
        throw new T.NumericalError(
          "The network's outputs on the data are not finite. Pass the inputs scaled as it was trained to take them.",
        );
      }
      return measurement.sums;
    }

    function* runSinglePass(): Work<CurvatureSums> {
      const sums = yield* runPass();
      return earlier ? mergeSums(earlier, sums) : sums;
    }

    const sums = yield* structure.runPasses
      ? structure.runPasses(runPass, earlier)
      : runSinglePass();
    return { sums, dataFit: dataFit as DataFit };
  };
}
