// A transformed loop is a loop over the transformed body.
import { type Node, replay } from "../../graph/graph";
import { scanParts } from "../../graph/primitives";
import { add } from "../../ops/elementwise";
import { zerosLike } from "../../ops/filled";
import { moveAxis } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import { pullBack, pushForward, variable } from "../differentiate";
import { scanLeaves } from "../scan";
import { batchGraph } from "../vmap";
import { withBatch } from "./batching";
import type { Delta, Rules } from "./rules";

const isFloat = (x: Tensor) => x.dtype !== "int32";

const orZeros = (deltas: readonly Delta[], like: readonly Tensor[]) =>
  like.map((x, i) => deltas[i] ?? zerosLike(x));

const halves = <T>(items: readonly T[], at: number) => [items.slice(0, at), items.slice(at)];

/** One iteration recorded on fresh variables, ready to be differentiated. */
function iteration({ params }: Node<"scan">, operands: readonly Tensor[]) {
  const inputs = operands.map(variable);
  return { inputs, outputs: replay(params.body, inputs) };
}

export const scanRules: Rules<"scan"> = {
  scan: {
    jvp(node, tangents) {
      const { carries, slices } = node.params;
      const [initial, stacks, constants] = scanParts(node.inputs, node.params);
      const [dInitial, dStacks, dConstants] = scanParts(tangents, node.params);
      const results = scanLeaves(
        node.params,
        [...initial, ...orZeros(dInitial, initial)],
        [...stacks, ...orZeros(dStacks, stacks)],
        (both, rows) => {
          const [carry, dCarry] = halves(both, carries);
          const [row, dRow] = halves(rows, slices);
          const step = iteration(node, [...carry, ...row, ...constants]);
          const moved = pushForward(step, [
            ...dCarry,
            ...dRow.map((d, i) => dStacks[i] && d),
            ...dConstants,
          ]);
          const [dNext, dOutputs] = halves(orZeros(moved, step.outputs), carries);
          return [[...step.outputs.slice(0, carries), ...dNext], dOutputs];
        },
      );
      return [...results[0].slice(carries), ...results[1]];
    },

    // Runs forwards again to keep each iteration's carry, then backwards through one body at a time.
    vjp(node, cotangents, wanted) {
      const { carries, slices, length, reverse, body } = node.params;
      const [initial, stacks, constants] = scanParts(node.inputs, node.params);
      const [, history] = scanLeaves(node.params, initial, stacks, (carry, row) => [
        replay(body, [...carry, ...row, ...constants]).slice(0, carries),
        carry,
      ]);
      const [gFinal, gOutputs] = halves(orZeros(cotangents, node.outputs), carries);
      const wantedConstants = constants.flatMap((x, i) =>
        isFloat(x) && wanted[carries + slices + i] ? [i] : [],
      );
      const noTotals = wantedConstants.map((i) => zerosLike(constants[i]));

      const [state, gStacks] = scanLeaves(
        { length, reverse: !reverse },
        [...gFinal, ...noTotals],
        [...history, ...stacks, ...gOutputs],
        (running, rows) => {
          const [gCarry, totals] = halves(running, carries);
          const [operands, gRow] = halves(rows, carries + slices);
          const step = iteration(node, [...operands, ...constants]);
          const pulled = pullBack(step, [
            ...gCarry,
            ...gRow.map((g, i) => cotangents[carries + i] && g),
          ]);
          const [gPrevious, gSlices, gConstants] = scanParts(
            orZeros(pulled, step.inputs),
            node.params,
          );
          return [
            [...gPrevious, ...totals.map((total, k) => add(total, gConstants[wantedConstants[k]]))],
            gSlices.filter((_, i) => wanted[carries + i]),
          ];
        },
      );
      const [gInitial, totals] = halves(state, carries);
      return [
        ...gInitial,
        ...stacks.map((_, i) => (wanted[carries + i] ? gStacks.shift() : undefined)),
        ...constants.map((_, i) => totals[wantedConstants.indexOf(i)]),
      ];
    },

    batch({ params }, operands, size) {
      const [initial, stacks, constants] = scanParts(operands, params);
      const timeFirst = stacks.map(({ value, batched }) =>
        batched ? moveAxis(value, 0, 1) : value,
      );
      const [final, results] = scanLeaves(
        params,
        initial.map((x) => withBatch(x, size)),
        timeFirst,
        (carry, row) => {
          const inputs = [
            ...carry.map((value) => ({ value, batched: true })),
            ...row.map((value, i) => ({ value, batched: stacks[i].batched })),
            ...constants,
          ];
          const [next, outputs] = halves(batchGraph(params.body, inputs, size), params.carries);
          return [next, outputs];
        },
      );
      return [...final, ...results.map((y) => moveAxis(y, 1, 0))];
    },
  },
};
