// A transformed loop is a loop over the transformed body. Below, dX is the tangent of X and gX is
// its cotangent.
import { type Graph, type Node, replay } from "../../graph/graph";
import { splitScanOperands } from "../../graph/primitives";
import { add } from "../../ops/elementwise";
import { zerosLike } from "../../ops/filled";
import { moveAxis } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { batchGraph, markBatched } from "../batch";
import { pullBack, pushForward, variable } from "../differentiate";
import { scanLeaves } from "../scan";
import { ensureBatchAxis } from "./batching";
import type { Batched, Delta, Rules, RuleTable } from "./rule";

const isFloat = (x: Tensor) => x.dtype !== "int32";

/** The deltas, with zeros shaped like the `primals` in place of absent ones. */
const fillZeros = (deltas: readonly Delta[], primals: readonly Tensor[]) =>
  primals.map((x, i) => deltas[i] ?? zerosLike(x));

const splitAt = <T>(items: readonly T[], index: number): [T[], T[]] => [
  items.slice(0, index),
  items.slice(index),
];

/** Records one iteration on fresh variables, ready to be differentiated. */
function traceIteration({ params }: Node<"scan">, operands: readonly Tensor[]): Graph {
  const inputs = operands.map(variable);
  return { inputs, outputs: replay(params.body, inputs) };
}

/** One loop that carries each value together with its tangent. */
function scanJvp(node: Node<"scan">, tangents: readonly Delta[], rules: RuleTable): Delta[] {
  const { carries, slices } = node.params;
  const [initial, stacks, constants] = splitScanOperands(node.inputs, node.params);
  const [dInitial, dStacks, dConstants] = splitScanOperands(tangents, node.params);
  const [final, dResults] = scanLeaves(
    node.params,
    [...initial, ...fillZeros(dInitial, initial)],
    [...stacks, ...fillZeros(dStacks, stacks)],
    (state, rows) => {
      const [carry, dCarry] = splitAt(state, carries);
      const [row, dRow] = splitAt(rows, slices);
      const step = traceIteration(node, [...carry, ...row, ...constants]);
      const dRowIfPresent = dRow.map((d, i) => (dStacks[i] ? d : undefined));
      const dStep = pushForward(step, [...dCarry, ...dRowIfPresent, ...dConstants], rules);
      const [dNext, dOutputs] = splitAt(fillZeros(dStep, step.outputs), carries);
      return [[...step.outputs.slice(0, carries), ...dNext], dOutputs];
    },
  );
  return [...final.slice(carries), ...dResults];
}

/** Runs forwards again to keep each iteration's carry, then backwards through one body at a time. */
function scanVjp(
  node: Node<"scan">,
  cotangents: readonly Delta[],
  wanted: readonly boolean[],
  rules: RuleTable,
): Delta[] {
  const { carries, slices, length, reverse, body } = node.params;
  const [initial, stacks, constants] = splitScanOperands(node.inputs, node.params);
  const [, isStackWanted, isConstantWanted] = splitScanOperands(wanted, node.params);
  const [, carryHistory] = scanLeaves(node.params, initial, stacks, (carry, row) => {
    const outputs = replay(body, [...carry, ...row, ...constants]);
    return [outputs.slice(0, carries), carry];
  });
  const [gFinal, gOutputs] = splitAt(fillZeros(cotangents, node.outputs), carries);

  // A constant is used by every iteration, so the backward loop carries the sum of its cotangents.
  const summedConstants = constants.flatMap((x, i) =>
    isFloat(x) && isConstantWanted[i] ? [i] : [],
  );
  const initialSums = summedConstants.map((i) => zerosLike(constants[i]));

  const [finalState, gStacks] = scanLeaves(
    { length, reverse: !reverse },
    [...gFinal, ...initialSums],
    [...carryHistory, ...stacks, ...gOutputs],
    (state, rows) => {
      const [gCarry, sums] = splitAt(state, carries);
      const [operands, gRow] = splitAt(rows, carries + slices);
      const step = traceIteration(node, [...operands, ...constants]);
      const gRowIfPresent = gRow.map((g, i) => (cotangents[carries + i] ? g : undefined));
      const gInputs = pullBack(step, [...gCarry, ...gRowIfPresent], rules);
      const [gPrevious, gSlices, gConstants] = splitScanOperands(
        fillZeros(gInputs, step.inputs),
        node.params,
      );
      const nextSums = sums.map((sum, k) => add(sum, gConstants[summedConstants[k]]));
      return [[...gPrevious, ...nextSums], gSlices.filter((_, i) => isStackWanted[i])];
    },
  );
  const [gInitial, finalSums] = splitAt(finalState, carries);
  return [
    ...gInitial,
    ...stacks.map((_, i) => (isStackWanted[i] ? gStacks.shift() : undefined)),
    ...constants.map((_, i) => finalSums[summedConstants.indexOf(i)]),
  ];
}

/** One loop over the batched body. Every carry is batched, since any may come to depend on the batch. */
function scanBatch(
  { params }: Node<"scan">,
  operands: readonly Batched[],
  size: number,
  rules: RuleTable,
): Tensor[] {
  const [initial, stacks, constants] = splitScanOperands(operands, params);
  const timeFirst = stacks.map(({ value, batched }) => (batched ? moveAxis(value, 0, 1) : value));
  const batchedInitial = initial.map((x) => ensureBatchAxis(x, size));
  const [final, results] = scanLeaves(params, batchedInitial, timeFirst, (carry, row) => {
    const inputs = [
      ...carry.map(markBatched),
      ...row.map((value, i) => ({ value, batched: stacks[i].batched })),
      ...constants,
    ];
    return splitAt(batchGraph(params.body, inputs, size, rules), params.carries);
  });
  return [...final, ...results.map((y) => moveAxis(y, 1, 0))];
}

export const scanRules: Rules<"scan"> = { scan: { jvp: scanJvp, vjp: scanVjp, batch: scanBatch } };
