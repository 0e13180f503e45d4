// How a kernel, and any draws of its hyperparameters, appear in a model file.
import type { Json, StoredReader } from "@fsvi/model";
import { readTree } from "@fsvi/model/authoring";
import type { Kernel, KernelParams } from "@fsvi/priors";
import { kernelSchema, StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { countInputs, flattenScaling } from "./rows";

/** The schemas of the fields that {@link storeKernel} writes. */
export const storedKernelFields = { kernel: kernelSchema, unit: z.number().positive() };

export const storeKernel = (kernel: StandardKernel): Record<"kernel" | "unit", Json> => ({
  kernel: kernel.userKernel.toJSON(),
  unit: kernel.varianceUnit,
});

export const restoreKernel = (reader: StoredReader, kernel: Kernel, unit: number): StandardKernel =>
  new StandardKernel(kernel, flattenScaling(reader), unit);

/** Reads the draws of the hyperparameters named in `sampled`, each with a first axis of `draws`. */
export function readParamDraws(
  reader: StoredReader,
  prefix: string,
  { kernel, sampled, draws }: { kernel: Kernel; sampled: readonly string[]; draws: number },
): KernelParams {
  const params = kernel.params();
  const template = Object.fromEntries(
    sampled.map((name) => [name, T.zeros([draws, ...params[name].shape])]),
  );
  return readTree(reader, prefix, template);
}

/** Reads a tensor of flattened inputs. */
export const readRows = (reader: StoredReader, name: string, rows: number): Tensor =>
  reader.tensor(name, [rows, countInputs(reader.inputShape)], "float64");
