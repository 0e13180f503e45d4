import type { DType } from "../tensor/dtype";

type ScalarFunction = (a: number, b: number, c: number) => number;

interface Definition {
  readonly float?: ScalarFunction;
  readonly int?: ScalarFunction;
  /** For casts. Other results have their operands' dtype. */
  readonly result?: DType;
}

const forAllDTypes = (f: ScalarFunction): Definition => ({ float: f, int: f });

const ROTATIONS = [13, 15, 26, 6, 17, 29, 16, 24];

/** Threefry-2x32 with 20 rounds (Salmon et al., 2011) on the counter (c, 0), its two words xored. */
function threefry(k0: number, k1: number, counter: number): number {
  let first = k0;
  let second = k1;
  let third = k0 ^ k1 ^ 0x1bd11bda;
  let x = (counter + first) | 0;
  let y = second;
  for (let round = 0; round < 20; round++) {
    const rotation = ROTATIONS[round & 7];
    x = (x + y) | 0;
    y = ((y << rotation) | (y >>> (32 - rotation))) ^ x;
    if ((round & 3) === 3) {
      const oldest = first;
      first = second;
      second = third;
      third = oldest;
      x = (x + first) | 0;
      y = (y + second + (round >> 2) + 1) | 0;
    }
  }
  return x ^ y;
}

const definitions = {
  neg: forAllDTypes((a) => -a),
  abs: forAllDTypes(Math.abs),
  sign: forAllDTypes(Math.sign),
  floor: { float: Math.floor },
  sqrt: { float: Math.sqrt },
  exp: { float: Math.exp },
  expm1: { float: Math.expm1 },
  log: { float: Math.log },
  log1p: { float: Math.log1p },
  tanh: { float: Math.tanh },
  sin: { float: Math.sin },
  cos: { float: Math.cos },
  add: forAllDTypes((a, b) => a + b),
  sub: forAllDTypes((a, b) => a - b),
  mul: { float: (a, b) => a * b, int: Math.imul },
  div: { float: (a, b) => a / b },
  // IEEE 754 gives 1 in these two cases, where JavaScript gives NaN.
  pow: { float: (a, b) => (a === 1 || (a === -1 && Math.abs(b) === Infinity) ? 1 : a ** b) },
  maximum: forAllDTypes((a, b) => (a > b || a !== a ? a : b)),
  minimum: forAllDTypes((a, b) => (a < b || a !== a ? a : b)),
  equal: forAllDTypes((a, b) => (a === b ? 1 : 0)),
  less: forAllDTypes((a, b) => (a < b ? 1 : 0)),
  lessEqual: forAllDTypes((a, b) => (a <= b ? 1 : 0)),
  where: forAllDTypes((a, b, c) => (a !== 0 ? b : c)),
  shiftRight: { int: (a, b) => a >>> b },
  threefry: { int: threefry },
  float32: { ...forAllDTypes((a) => a), result: "float32" },
  float64: { ...forAllDTypes((a) => a), result: "float64" },
  int32: {
    ...forAllDTypes((a) => Math.min(Math.max(a, -(2 ** 31)), 2 ** 31 - 1)),
    result: "int32",
  },
} satisfies Record<string, Definition>;

export type ElementwiseOp = keyof typeof definitions;

/** What each element-wise operation means, on numbers. Every device must agree with this. */
export const elementwise: Record<ElementwiseOp, Definition> = definitions;

export function getScalarFunction(op: ElementwiseOp, dtype: DType): ScalarFunction | undefined {
  return elementwise[op][dtype === "int32" ? "int" : "float"];
}
