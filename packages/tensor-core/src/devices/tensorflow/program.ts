// Runs a schedule, and frees each value after its last use.
import { type Graph, is, labelOf, type Node } from "../../graph/graph";
import { timed } from "../../graph/profile";
import { allocate } from "../../tensor/dtype";
import { type Tensor, valuesOf } from "../../tensor/tensor";
import type { Device } from "../device";
import { arrayKernels } from "./arrays";
import { elementwiseKernels } from "./elementwise";
import { imageKernels } from "./images";
import type { Kernel, Kernels } from "./kernels";
import type { Library } from "./library";
import { loopOf } from "./loop";
import { type OnDevice, schedule, type Stage } from "./schedule";
import { Constant, type Program, releaseAll, Value } from "./value";

type Simple = Exclude<OnDevice, "scan">;

const kernels: Kernels<Simple> = { ...elementwiseKernels, ...arrayKernels, ...imageKernels };

const kernelOf = <P extends Simple>(node: Node<P>): Kernel => kernels[node.primitive](node);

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
  if (is(node, "scan"))
    return loopOf(node, compileProgram(node.params.body, library, host), library);
  const kernel = kernelOf(node as Node<Simple>);
  return (args) => {
    const result = timed(
      () => labelOf(node),
      () => library.owned(() => kernel(args, library)),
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
    const own = new Map<Tensor, Value>();
    const read = (x: Tensor) => own.get(x) ?? borrowed.get(x) ?? new Constant(library, valuesOf(x));
    try {
      stages.forEach((stage, i) => {
        steps[i](stage.inputs.map(read)).forEach((y, k) => own.set(stage.outputs[k], y));
        for (const x of stage.inputs) {
          if (lastUse.get(x) !== stage) continue;
          own.get(x)?.release();
          own.delete(x);
        }
      });
      return graph.outputs.map((y) => read(y).share());
    } finally {
      releaseAll(own.values());
    }
  };
}
