// The linearised network as a linear model with unit noise and a unit prior. The filters are B times standard
// normal numbers, for B Bᵀ = Σ, so the measurements have the covariance K = I + A J Σ Jᵀ Aᵀ / σ².
import { type LinearSolution, solveIteratively, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { splitIntoRanges } from "../common/ranges";
import { batchColumns } from "../jacobian/products";
import { nystrom, nystromPreconditioner } from "../linalg/nystrom";
import type { Linearization } from "./linearization";

interface SolveSettings {
  /** The relative residual at which a solve stops. */
  readonly tolerance: number;
  readonly maxIterations: number;
  readonly preconditionerRank: number;
}

const MIN_DRAW_BATCH = 16;

export class WhitenedModel {
  private readonly noiseDeviation: number;

  /** @param applyPriorRoot - Gives B V, or with `transposed` Bᵀ V. */
  constructor(
    private readonly linear: Linearization,
    private readonly applyPriorRoot: (columns: Tensor, transposed: boolean) => Tensor,
    noiseVariance: number,
    private readonly settings: SolveSettings,
  ) {
    this.noiseDeviation = Math.sqrt(noiseVariance);
  }

  /** J B V. */
  toImages(whitenedFilters: Tensor): Tensor {
    return this.linear.jvp(this.applyPriorRoot(whitenedFilters, false));
  }

  /** A X / σ. */
  toMeasurements(images: Tensor): Tensor {
    return T.div(this.linear.project(images), this.noiseDeviation);
  }

  /** Bᵀ Jᵀ Aᵀ U / σ, the transpose of those two in turn. */
  toWhitenedFilters(measurements: Tensor): Tensor {
    const images = this.linear.backProject(T.div(measurements, this.noiseDeviation));
    return this.applyPriorRoot(this.linear.vjp(images), true);
  }

  /** (K − I) U. */
  private applySignalCovariance(columns: Tensor): Tensor {
    const apply = (batch: Tensor) =>
      this.toMeasurements(this.toImages(this.toWhitenedFilters(batch)));
    return batchColumns(apply, this.linear.columnBatch)(columns);
  }

  /** The leading eigenpairs of K − I, for the preconditioner. */
  estimateSpectrum(key: Key): Eigendecomposition | undefined {
    const { preconditionerRank } = this.settings;
    if (preconditionerRank === 0) return undefined;
    const apply = (columns: Tensor) => this.applySignalCovariance(columns);
    return nystrom(apply, this.linear.y.size, preconditionerRank, key);
  }

  /** K⁻¹ U. */
  solve(rightSide: Tensor, spectrum?: Eigendecomposition): Work<LinearSolution> {
    const apply = (columns: Tensor) => T.add(columns, this.applySignalCovariance(columns));
    const preconditioner = nystromPreconditioner(spectrum);
    return solveIteratively(apply, rightSide, { ...this.settings, preconditioner, confirm: false });
  }

  /** Zero-mean images from the posterior by Matheron's rule, as pixels × samples, and the largest residual of their solves. */
  *drawImages(
    samples: number,
    spectrum: Eigendecomposition | undefined,
    key: Key,
  ): Work<{ draws: Tensor; residual: number }> {
    const { filters, y, columnBatch } = this.linear;
    const batches: Tensor[] = [];
    let maxResidual = 0;
    for (const [start, end] of splitIntoRanges(samples, Math.max(columnBatch, MIN_DRAW_BATCH))) {
      const [priorKey, noiseKey] = T.splitKey(T.foldIn(key, start));
      const priorImages = this.toImages(T.randomNormal(priorKey, [filters.size, end - start]));
      const noise = T.randomNormal(noiseKey, [y.size, end - start]);
      const { solution, residual } = yield* this.solve(
        T.sub(noise, this.toMeasurements(priorImages)),
        spectrum,
      );
      batches.push(T.add(priorImages, this.toImages(this.toWhitenedFilters(solution))));
      maxResidual = Math.max(maxResidual, residual);
      yield { phase: "drawing", step: end, steps: samples };
    }
    return { draws: T.concat(batches, 1), residual: maxResidual };
  }
}
