import * as T from "@fsvi/tensor-core";

/** Stacks trees along a new first axis. It copies on the host, since a program with an input for each would be slow to build. */
export function stackDraws<Tree>(draws: readonly Tree[]): Tree {
  const leavesByDraw = draws.map(T.treeLeaves);
  let leafIndex = 0;
  return T.treeMap(({ shape, size, dtype }) => {
    const Values = dtype === "float32" ? Float32Array : Float64Array;
    const values = new Values(draws.length * size);
    leavesByDraw.forEach((leaves, draw) => values.set(leaves[leafIndex].data(), draw * size));
    leafIndex++;
    return T.tensor(values, { shape: [draws.length, ...shape] });
  }, draws[0]);
}
