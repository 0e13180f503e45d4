import * as T from "@fsvi/tensor-core";

/** Trees as one, with one more axis in front. It copies on the host, since a program with an input for each would be slow to build. */
export function stackDraws<Tree>(draws: readonly Tree[]): Tree {
  const leaves = draws.map(T.treeLeaves);
  let column = -1;
  return T.treeMap(({ shape, size, dtype }) => {
    const values = new (dtype === "float32" ? Float32Array : Float64Array)(draws.length * size);
    column++;
    leaves.forEach((own, i) => values.set(own[column].data(), i * size));
    return T.tensor(values, { shape: [draws.length, ...shape] });
  }, draws[0]);
}
