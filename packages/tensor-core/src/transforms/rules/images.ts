import { bind, type Node } from "../../graph/graph";
import { labelByRole, operandRoles, type Role } from "../../graph/windows";
import { moveAxis, reshape } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { ensureBatchAxis } from "./batching";
import { addDeltas, type Rules } from "./rule";

function convolve(
  { params }: Node<"convolution">,
  result: Role,
  tensors: Partial<Record<Role, Tensor>>,
): Tensor {
  const operands = operandRoles(result).map((role) => tensors[role] as Tensor);
  return bind("convolution", operands, { ...params, result });
}

/** Merges an axis with the next. */
const mergeAxes = (x: Tensor, axis: number) =>
  reshape(x, x.shape.toSpliced(axis, 2, x.shape[axis] * x.shape[axis + 1]));

export const imageRules: Rules<"convolution" | "maxPool"> = {
  convolution: {
    jvp: ({ inputs: [a, b], params }, [da, db]) => [
      addDeltas(
        da && bind("convolution", [da, b], params),
        db && bind("convolution", [a, db], params),
      ),
    ],
    vjp(node, [g], wanted) {
      const { result } = node.params;
      const tensors = { ...labelByRole(result, node.inputs), [result]: g };
      return operandRoles(result).map((role, i) =>
        wanted[i] ? convolve(node, role, tensors) : undefined,
      );
    },
    // With a shared filter the batch is folded into the image axis, and otherwise into the group axis.
    batch({ params, outputs: [{ shape }] }, operands, size) {
      const { filter } = labelByRole(params.result, operands);
      if (!filter || filter.batched) {
        const grouped = operands.map((x) => mergeAxes(ensureBatchAxis(x, size), 0));
        return [reshape(bind("convolution", grouped, params), [size, ...shape])];
      }
      const merged = operands.map(({ value, batched }) =>
        batched ? mergeAxes(moveAxis(value, 0, 1), 1) : value,
      );
      const y = bind("convolution", merged, params);
      return [moveAxis(reshape(y, shape.toSpliced(1, 0, size)), 1, 0)];
    },
  },
  maxPool: {
    jvp: ({ inputs: [guide], params }, [, d]) => [d && bind("maxPool", [guide, d], params)],
    vjp: ({ inputs: [guide], params }, [g]) => [
      undefined,
      g && bind("maxPool", [guide, g], { ...params, transpose: !params.transpose }),
    ],
    batch({ params, outputs: [{ shape }] }, operands, size) {
      const merged = operands.map((x) => mergeAxes(ensureBatchAxis(x, size), 0));
      return [reshape(bind("maxPool", merged, params), [size, ...shape])];
    },
  },
};
