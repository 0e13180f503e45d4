import type { KernelOptions } from "../kernel";

/** Options of a kernel that measures distances between its inputs. */
export interface ScaledKernelOptions extends KernelOptions {
  /** One for all inputs, or one each. Left out, it is 1, or in a fit one for each input. */
  lengthscale?: number | readonly number[];
}
