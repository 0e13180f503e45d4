// The reference device: each primitive in turn, on plain typed arrays, with no fusion or planning.
import { type Graph, is, labelOf, type Node, walk } from "../../graph/graph";
import { type DeviceParams, scanParts } from "../../graph/primitives";
import { timed } from "../../graph/profile";
import { allocate, type TensorData } from "../../tensor/dtype";
import { type Tensor, valuesOf } from "../../tensor/tensor";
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
    const row = (stack: TensorData, i: number) =>
      stack.subarray((i * stack.length) / length, ((i + 1) * stack.length) / length);
    return (inputs, outputs) => {
      const [initial, stacks, constants] = scanParts(inputs, params);
      const next = outputs.slice(0, carries);
      const results = outputs.slice(carries);
      const carry = initial.map((values) => values.slice());
      for (let step = 0; step < length; step++) {
        const i = reverse ? length - 1 - step : step;
        body.run(
          [...carry, ...stacks.map((x) => row(x, i)), ...constants],
          [...next, ...results.map((y) => row(y, i))],
        );
        carry.forEach((values, k) => values.set(next[k]));
      }
    };
  },
};

function prepare<P extends keyof DeviceParams>(node: Node<P>): Kernel {
  return kernels[node.primitive](node);
}

/** In a small program allocating costs as much as computing, so buffers up to this total size are reused. */
const KEPT_ELEMENTS = 2 ** 19;

function compile(graph: Graph): Executable {
  const { nodes } = walk(graph);
  const steps = nodes.map((node) => prepare(node as Node<keyof DeviceParams>));
  const lastUse = new Map<Tensor, Node | undefined>();
  for (const node of nodes) for (const x of node.inputs) lastUse.set(x, node);
  for (const y of graph.outputs) lastUse.set(y, undefined);

  const elementCount = nodes
    .flatMap((node) => node.outputs)
    .reduce((total, y) => total + y.size, 0);
  const isSmall = elementCount <= KEPT_ELEMENTS;
  const kept: TensorData[][] = [];
  const blankResults = (node: Node, i: number) => {
    if (kept[i]) return kept[i].map((values) => values.fill(0));
    const results = node.outputs.map((y) => allocate(y.dtype, y.size));
    if (isSmall) kept[i] = results;
    return results;
  };

  return {
    run(inputs, outputs) {
      const values = new Map(graph.inputs.map((x, i) => [x, inputs[i]]));
      const read = (x: Tensor) => values.get(x) ?? valuesOf(x);
      nodes.forEach((node, i) => {
        const operands = node.inputs.map(read);
        const results = is(node, "reshape") ? operands : blankResults(node, i);
        const step = () => steps[i](operands, results);
        if (is(node, "scan")) step();
        else timed(() => labelOf(node), step);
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
