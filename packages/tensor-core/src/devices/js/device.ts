// The reference device: each primitive in turn, on plain typed arrays, with no fusion or planning.
import { formatLabel, type Graph, isPrimitive, type Node, walk } from "../../graph/graph";
import { type DeviceParams, splitScanOperands } from "../../graph/primitives";
import { timeOperation } from "../../graph/profile";
import { allocate, type TensorData } from "../../tensor/dtype";
import { requireValues, type Tensor } from "../../tensor/tensor";
import type { Device, Executable } from "../device";
import { holdOnHost } from "../host-state";
import { arrayKernels, type Kernel, type Kernels } from "./arrays";
import { imageKernels } from "./images";
import { matrixKernels } from "./matrices";
import { orthogonalKernels } from "./orthogonal";

const kernels: Kernels<keyof DeviceParams> = {
  ...arrayKernels,
  ...matrixKernels,
  ...orthogonalKernels,
  ...imageKernels,
  scan({ params }) {
    const { length, reverse, carries } = params;
    const body = compile(params.body);
    const sliceRow = (stack: TensorData, i: number) =>
      stack.subarray((i * stack.length) / length, ((i + 1) * stack.length) / length);
    return (inputs, outputs) => {
      const [initial, stacks, constants] = splitScanOperands(inputs, params);
      const next = outputs.slice(0, carries);
      const results = outputs.slice(carries);
      const carry = initial.map((values) => values.slice());
      for (let step = 0; step < length; step++) {
        const i = reverse ? length - 1 - step : step;
        body.run(
          [...carry, ...stacks.map((x) => sliceRow(x, i)), ...constants],
          [...next, ...results.map((y) => sliceRow(y, i))],
        );
        carry.forEach((values, k) => values.set(next[k]));
      }
    };
  },
};

function prepareKernel<P extends keyof DeviceParams>(node: Node<P>): Kernel {
  return kernels[node.primitive](node);
}

/** In a small program allocating costs as much as computing, so buffers up to this total size are reused. */
const MAX_REUSED_ELEMENTS = 2 ** 19;

function compile(graph: Graph): Executable {
  const { nodes } = walk(graph);
  const steps = nodes.map((node) => prepareKernel(node as Node<keyof DeviceParams>));
  const lastUse = new Map<Tensor, Node | undefined>();
  for (const node of nodes) for (const x of node.inputs) lastUse.set(x, node);
  for (const y of graph.outputs) lastUse.set(y, undefined);

  const elementCount = nodes
    .flatMap((node) => node.outputs)
    .reduce((total, y) => total + y.size, 0);
  const isSmall = elementCount <= MAX_REUSED_ELEMENTS;
  const reusedBuffers: TensorData[][] = [];
  const getZeroedResults = (node: Node, i: number) => {
    if (reusedBuffers[i]) return reusedBuffers[i].map((values) => values.fill(0));
    const results = node.outputs.map((y) => allocate(y.dtype, y.size));
    if (isSmall) reusedBuffers[i] = results;
    return results;
  };

  return {
    run(inputs, outputs) {
      const values = new Map(graph.inputs.map((x, i) => [x, inputs[i]]));
      const read = (x: Tensor) => values.get(x) ?? requireValues(x);
      nodes.forEach((node, i) => {
        const operands = node.inputs.map(read);
        const results = isPrimitive(node, "reshape") ? operands : getZeroedResults(node, i);
        const step = () => steps[i](operands, results);
        if (isPrimitive(node, "scan")) step();
        else timeOperation(() => formatLabel(node), step);
        node.outputs.forEach((y, k) => values.set(y, results[k]));
        for (const x of node.inputs) if (lastUse.get(x) === node) values.delete(x);
      });
      graph.outputs.forEach((y, i) => outputs[i].set(read(y)));
    },
  };
}

export const jsDevice: Device = {
  id: "js",
  name: "js",
  isa: null,
  threads: 1,
  compile,
  hold: holdOnHost,
};
