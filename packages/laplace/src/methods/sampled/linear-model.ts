// The linearised network as a linear model with unit noise and a unit prior. Its feature matrix is
// F = Rᵀ J diag(d), where R Rᵀ is the likelihood's curvature and d the prior standard deviation of each
// weight. F is never formed.
import type { Architecture, Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import { linearize, reduceChunks, splitIntoChunks, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { addTrees } from "../../common/tensors";
import { fisherFactor, type Rows } from "../../curvature/observation";
import { batchColumns, type Forward, pullBack, pushForward } from "../../jacobian/products";
import { countActivations, WeightView } from "../../jacobian/view";

/** All that F depends on besides the network and the data. */
export interface FeatureParams {
  /** d. */
  readonly priorDeviations: Tensor;
  readonly likelihoodParams: LikelihoodParams;
  /** The outputs at which the curvature is taken, as rows × latents in float64. */
  readonly outputs: Tensor;
}

/** Some rows of the data, with `outputs` cut down to those rows. */
type Chunk = Rows & FeatureParams;

type Range = [start: number, end: number];

/** Products with F. Each of its rows is one column of R at one row of the data. */
export interface Features {
  readonly rows: number;
  /** The number of weights, which are its columns. */
  readonly size: number;
  /** F V. */
  readonly multiply: LinearMap;
  /** Fᵀ U. */
  readonly multiplyTransposed: LinearMap;
  /** Fᵀ F V. */
  readonly multiplyGram: LinearMap;
  /** Fᵀ diag(w) (F V − Ξ) on the data's rows at `indices`, for use inside a compiled step. Ξ defaults to 0. */
  batchGradient(indices: Tensor, rowWeights: Tensor, columns: Tensor, targets?: Tensor): Tensor;
}

/** Columns are worked on together until they hold this many entries. */
const WORKING_ENTRIES = 2 ** 20;
const MIN_COLUMN_BATCH = 8;

export class LinearModel {
  /** The network's outputs on the data, in float64. */
  readonly outputs: Tensor;
  /** The number of weights. */
  readonly size: number;

  constructor(
    readonly architecture: Architecture,
    readonly weights: Weights,
    readonly likelihood: Likelihood,
    readonly data: Rows,
  ) {
    const predict = T.jit((x: Tensor) => T.cast(architecture.apply(weights, x), "float64"));
    this.outputs = T.concat(this.splitRows(1).map((range) => predict(T.slice(data.x, ...range))));
    this.size = T.ravelTree(weights).size;
  }

  /** Ranges of the data's rows that are small enough for a product with this many columns. */
  private splitRows(columns: number): Range[] {
    return splitIntoChunks(this.data.x.shape[0], 2 * columns * countActivations(this.architecture));
  }

  private selectChunk(params: FeatureParams, selectRows: (values: Tensor) => Tensor): Chunk {
    return {
      ...params,
      x: selectRows(this.data.x),
      y: selectRows(this.data.y),
      outputs: selectRows(params.outputs),
    };
  }

  private bindInputs(x: Tensor): Forward {
    return (weights) => this.architecture.apply(weights, x);
  }

  /** Rᵀ, as rows × the columns of R × latents. */
  curvatureRoots({
    likelihoodParams,
    outputs,
    y,
  }: Pick<Chunk, "likelihoodParams" | "outputs" | "y">): Tensor {
    return T.moveAxis(
      fisherFactor({ likelihood: this.likelihood, likelihoodParams }, outputs, y),
      0,
      1,
    );
  }

  /** J V. */
  private pushChunk = T.jit((x: Tensor, columns: Tensor) =>
    pushForward(this.bindInputs(x), this.weights, columns),
  );

  /** F V. */
  private multiplyChunk = T.jit((chunk: Chunk, columns: Tensor) => {
    const roots = this.curvatureRoots(chunk);
    const tangents = T.mul(columns, T.expandDims(chunk.priorDeviations, 1));
    return T.matmul(roots, this.pushChunk(chunk.x, tangents));
  });

  /** Fᵀ U. */
  private multiplyChunkTransposed = T.jit((chunk: Chunk, columns: Tensor) => {
    const cotangents = T.matmul(T.transpose(this.curvatureRoots(chunk), [0, 2, 1]), columns);
    const gradients = pullBack(this.bindInputs(chunk.x), this.weights, cotangents);
    return T.mul(gradients, T.expandDims(chunk.priorDeviations, 1));
  });

  /** Adds Fᵀ F V to `sum`. */
  private addChunkGram = T.jit((chunk: Chunk, columns: Tensor, sum: Tensor) =>
    T.add(sum, this.multiplyChunkTransposed(chunk, this.multiplyChunk(chunk, columns))),
  );

  /** J v for a vector in the weights' own units, as rows × latents. */
  multiplyJacobian(vector: Tensor): Tensor {
    const column = T.expandDims(vector, 1);
    const products = this.splitRows(1).map((range) =>
      this.pushChunk(T.slice(this.data.x, ...range), column),
    );
    return T.squeeze(T.concat(products), -1);
  }

  /** The diagonal of Jᵀ R Rᵀ J. */
  curvatureDiagonal(likelihoodParams: LikelihoodParams): Work<Tensor> {
    const { architecture, weights, likelihood, data, outputs } = this;
    const sumChunk = T.jit((x: Tensor, y: Tensor, f: Tensor) => {
      const getDirections = () =>
        T.cast(fisherFactor({ likelihood, likelihoodParams }, f, y), architecture.dtype);
      const linearization = linearize(architecture, weights, x, getDirections);
      const squares = linearization.sumSquares(T.ones([x.shape[0]], architecture.dtype));
      // Mapping over the weights puts the squares in their order.
      return T.ravelTree(T.treeMap((_, square) => square, weights, squares));
    });
    const sumRange = (...range: Range) =>
      sumChunk(T.slice(data.x, ...range), T.slice(data.y, ...range), T.slice(outputs, ...range));
    const ranges = splitIntoChunks(data.x.shape[0], new WeightView(architecture).rowCost);
    return reduceChunks("scaling", ranges, sumRange, addTrees);
  }

  createFeatures(params: FeatureParams): Features {
    const sliceChunk = (range: Range) =>
      this.selectChunk(params, (values) => T.slice(values, ...range));
    const dataRows = this.data.x.shape[0];
    const rootsPerRow = this.curvatureRoots(sliceChunk([0, 1])).shape[1];
    const rows = dataRows * rootsPerRow;
    const groupByDataRow = (columns: Tensor) => T.reshape(columns, [dataRows, rootsPerRow, -1]);
    const entriesPerColumn = Math.max(this.size, 16 * countActivations(this.architecture));
    const columnBatch = Math.max(Math.floor(WORKING_ENTRIES / entriesPerColumn), MIN_COLUMN_BATCH);

    const multiply: LinearMap = (columns) => {
      const products = this.splitRows(columns.shape[1]).map((range) =>
        this.multiplyChunk(sliceChunk(range), columns),
      );
      return T.reshape(T.concat(products), [rows, -1]);
    };
    const multiplyTransposed: LinearMap = (columns) => {
      const grouped = groupByDataRow(columns);
      let sum = T.scalar(0);
      for (const range of this.splitRows(columns.shape[1])) {
        sum = T.add(
          sum,
          this.multiplyChunkTransposed(sliceChunk(range), T.slice(grouped, ...range)),
        );
      }
      return sum;
    };
    const multiplyGram: LinearMap = (columns) => {
      let sum = T.zerosLike(columns);
      for (const range of this.splitRows(columns.shape[1])) {
        sum = this.addChunkGram(sliceChunk(range), columns, sum);
      }
      return sum;
    };

    return {
      rows,
      size: this.size,
      multiply: batchColumns(multiply, columnBatch),
      multiplyTransposed: batchColumns(multiplyTransposed, columnBatch),
      multiplyGram: batchColumns(multiplyGram, columnBatch),
      batchGradient: (indices, rowWeights, columns, targets) => {
        const batch = this.selectChunk(params, (values) => T.gather(values, indices));
        const batchTargets = targets ? T.gather(groupByDataRow(targets), indices) : 0;
        const errors = T.sub(this.multiplyChunk(batch, columns), batchTargets);
        return this.multiplyChunkTransposed(
          batch,
          T.mul(errors, T.reshape(rowWeights, [-1, 1, 1])),
        );
      },
    };
  }
}
