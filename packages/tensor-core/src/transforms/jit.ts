import type { Executable } from "../devices/device";
import { currentDevice } from "../devices/select";
import { compile, isTracing, runExecutable, trace } from "../graph/execute";
import { placeholder } from "../graph/graph";
import { Lru } from "../graph/lru";
import type { Tensor } from "../tensor/tensor";
import { computeSignature, replaceLeaves, treeLeaves, treeMap } from "../tensor/tree";

export interface Compiled<Y> {
  readonly executable: Executable;
  /** The traced result, and its tensors. */
  readonly result: Y;
  readonly outputs: readonly Tensor[];
}

/**
 * Compiles `f` for arguments like the given ones, and caches the latest programs. Before its
 * arguments each program takes tensors like `leading`, whose shapes are the same in every call.
 */
export function createCompiler<Args extends unknown[], Y>(
  f: (leading: Tensor[], ...args: Args) => Y,
  leading: Tensor[] = [],
): (args: Args) => Compiled<Y> {
  const programs = new Lru<Compiled<Y>>(32);
  const build = (args: Args): Compiled<Y> => {
    const inputs = treeMap(placeholder, [leading, args] as const);
    const result = trace(() => f(inputs[0], ...inputs[1]));
    const outputs = treeLeaves(result);
    return { executable: compile({ inputs: treeLeaves(inputs), outputs }), result, outputs };
  };
  return (args) => {
    const key = currentDevice().id + computeSignature(args);
    return programs.get(key) ?? programs.set(key, build(args));
  };
}

/**
 * Compiles a pure function into one program for the device. It is traced again for each new set of
 * shapes and dtypes, and for each new value of an argument that is not a tensor. Tensors that it
 * closes over are constants. Inside another transform it is simply called.
 */
export function jit<Args extends unknown[], Y>(f: (...args: Args) => Y): (...args: Args) => Y {
  const getProgram = createCompiler((_, ...args: Args) => f(...args));
  return (...args) => {
    if (isTracing()) return f(...args);
    const { executable, result, outputs } = getProgram(args);
    return replaceLeaves(result, runExecutable(executable, treeLeaves(args), outputs));
  };
}
