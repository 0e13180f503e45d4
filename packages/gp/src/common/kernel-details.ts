import type { Kernel, KernelParams } from "@fsvi/priors";
import type { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** What a posterior with kernels tells besides its predictions. */
export interface KernelDetails {
  /** In your units: one for all the latent functions, or one each. Sampled hyperparameters are at their geometric means. */
  readonly kernels: readonly Kernel[];
  /** For each of `kernels`, that kernel at every draw that was kept. A method that samples no hyperparameters has one draw. */
  kernelDraws(): Kernel[][];
}

/** A kernel, and draws of any of its log hyperparameters along a first axis. */
interface SampledKernel {
  readonly kernel: StandardKernel;
  readonly params: KernelParams;
}

/** The user's kernel, with the draws of each hyperparameter reduced to one value. */
function reduceDraws({ kernel, params }: SampledKernel, reduce: (draws: Tensor) => Tensor): Kernel {
  return kernel.withParams(T.treeMap(reduce, params)).userKernel;
}

export function describeKernels(kernels: readonly SampledKernel[], draws: number): KernelDetails {
  const averageDraws = (kernel: SampledKernel) =>
    reduceDraws(kernel, (values) => T.mean(values, 0));
  const listDraws = (kernel: SampledKernel) =>
    Array.from({ length: draws }, (_, draw) =>
      reduceDraws(kernel, (values) => T.gather(values, draw)),
    );
  return { kernels: kernels.map(averageDraws), kernelDraws: () => kernels.map(listDraws) };
}

/** The details of a posterior with one kernel, none of whose hyperparameters is sampled. */
export const describeKernel = (kernel: StandardKernel): KernelDetails =>
  describeKernels([{ kernel, params: {} }], 1);
