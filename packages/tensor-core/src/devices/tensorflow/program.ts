// Runs a schedule, and frees each value after its last use.
import { formatLabel, type Graph, isPrimitive, type Node } from "../../graph/graph";
import { timeOperation } from "../../graph/profile";
import { allocate } from "../../tensor/dtype";
import { requireValues, type Tensor } from "../../tensor/tensor";
import type { Device } from "../device";
import { arrayKernels } from "./arrays";
import { elementwiseKernels } from "./elementwise";
import { imageKernels } from "./images";
import type { Kernel, Kernels } from "./kernels";
import type { Library } from "./library";
import { compileLoop } from "./loop";
import { type DevicePrimitive, schedule, type Stage } from "./schedule";
import { Constant, type Program, releaseAll, Value } from "./value";

type KernelPrimitive = Exclude<DevicePrimitive, "scan">;

const kernels: Kernels<KernelPrimitive> = {
  ...elementwiseKernels,
  ...arrayKernels,
  ...imageKernels,
};

const prepareKernel = <P extends KernelPrimitive>(node: Node<P>): Kernel =>
  kernels[node.primitive](node);

function compileStage(stage: Stage, library: Library, host: Device): Program {
  const { node } = stage;
  if (!node) {
    const executable = host.compile(stage);
    return (args) => {
      const results = stage.outputs.map((y) => allocate(y.dtype, y.size));
      executable.run(
        args.map((x) => x.onHost()),
        results,
      );
      return results.map((values) => new Value(library, values));
    };
  }
  if (isPrimitive(node, "scan"))
    return compileLoop(node, compileProgram(node.params.body, library, host), library);
  const kernel = prepareKernel(node as Node<KernelPrimitive>);
  return (args) => {
    const result = timeOperation(
      () => formatLabel(node),
      () => library.runScoped(() => kernel(args, library)),
    );
    return [new Value(library, undefined, result)];
  };
}

export function compileProgram(graph: Graph, library: Library, host: Device): Program {
  const stages = schedule(graph);
  const steps = stages.map((stage) => compileStage(stage, library, host));
  const lastUse = new Map<Tensor, Stage | undefined>();
  for (const stage of stages) for (const x of stage.inputs) lastUse.set(x, stage);
  for (const y of graph.outputs) lastUse.set(y, undefined);

  return (args) => {
    const borrowed = new Map(graph.inputs.map((x, i) => [x, args[i]]));
    const owned = new Map<Tensor, Value>();
    const read = (x: Tensor) =>
      owned.get(x) ?? borrowed.get(x) ?? new Constant(library, requireValues(x));
    try {
      stages.forEach((stage, i) => {
        steps[i](stage.inputs.map(read)).forEach((y, k) => owned.set(stage.outputs[k], y));
        for (const x of stage.inputs) {
          if (lastUse.get(x) !== stage) continue;
          owned.get(x)?.release();
          owned.delete(x);
        }
      });
      return graph.outputs.map((y) => read(y).share());
    } finally {
      releaseAll(owned.values());
    }
  };
}
