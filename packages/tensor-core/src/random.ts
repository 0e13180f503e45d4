// Counter-based random numbers (Salmon et al., 2011): a draw is a hash of a key and a position, so
// it does not depend on order, threads or any hidden state.
import { checkCount } from "./checks";
import { DTypeError, ShapeError } from "./errors";
import { traceAndRun } from "./graph/execute";
import {
  add,
  cast,
  cos,
  floor,
  less,
  log,
  map,
  minimum,
  mul,
  type Operand,
  sqrt,
} from "./ops/elementwise";
import { iota } from "./ops/filled";
import { unstack } from "./ops/shaping";
import { scalar, tensor } from "./tensor/create";
import type { FloatType } from "./tensor/dtype";
import { formatSpec, type Shape } from "./tensor/shape";
import { checkTensor, requireValues, type Tensor } from "./tensor/tensor";

/**
 * The source of a draw: an int32 tensor of shape `[2]`. The same key gives the same numbers, so use
 * each once, to draw or to derive new keys with {@link splitKey} or {@link foldIn}.
 */
export type Key = Tensor;

/** The key of a seed, which is any whole number up to 2⁵³ in size. */
export function randomKey(seed: number): Key {
  if (!Number.isSafeInteger(seed))
    throw new DTypeError(`A seed must be a whole number, not ${seed}.`);
  return tensor(Int32Array.of(Math.floor(seed / 2 ** 32), seed));
}

/** 32 random bits for each counter, by Threefry. */
function hash(key: Key, counters: Tensor): Tensor {
  if (formatSpec(checkTensor(key, "A key")) !== "int32[2]") {
    throw new ShapeError(
      `A key is int32[2], not ${formatSpec(key)}. Make one with randomKey(seed).`,
    );
  }
  return map("threefry", ...unstack(key), counters);
}

/** `count` independent keys as the rows of a tensor, to map or scan over. */
export function splitKeys(key: Key, count: number): Tensor {
  checkCount("splitKey or splitKeys", "count", count);
  return traceAndRun(() => hash(key, iota([count, 2])));
}

/** `count` independent keys. */
export function splitKey(key: Key, count = 2): Key[] {
  return traceAndRun(() => unstack(splitKeys(key, count)));
}

/** The key at position `index` of {@link splitKey}, without making the others. */
export function foldIn(key: Key, index: Operand): Key {
  const position = typeof index === "number" ? scalar(index, "int32") : index;
  return traceAndRun(() => hash(key, add(mul(position, 2), iota([2]))));
}

/** Uniform draws strictly between 0 and 1, from one of `streams` interleaved, independent streams. */
function drawUniformStream(
  key: Key,
  shape: Shape,
  dtype: FloatType,
  stream: number,
  streams: number,
): Tensor {
  if (dtype !== "float32" && dtype !== "float64") {
    throw new DTypeError(`The dtype of a random draw must be float32 or float64, not ${dtype}.`);
  }
  const words = dtype === "float32" ? 1 : 2;
  const bits = dtype === "float32" ? 23 : 26;
  const drawWord = (k: number) => {
    const counters = add(mul(iota(shape), words * streams), stream * words + k);
    return cast(map("shiftRight", hash(key, counters), 32 - bits), dtype);
  };
  const integer = words === 1 ? drawWord(0) : add(mul(drawWord(0), 2 ** bits), drawWord(1));
  return mul(add(integer, 0.5), 2 ** -(words * bits));
}

/** Uniform draws strictly between 0 and 1. */
export function randomUniform(key: Key, shape: Shape, dtype: FloatType = "float64"): Tensor {
  return traceAndRun(() => drawUniformStream(key, shape, dtype, 0, 1));
}

/** Standard normal draws, by the transform of Box and Muller (1958). */
export function randomNormal(key: Key, shape: Shape, dtype: FloatType = "float64"): Tensor {
  return traceAndRun(() => {
    const [radial, angular] = [0, 1].map((stream) =>
      drawUniformStream(key, shape, dtype, stream, 2),
    );
    return mul(sqrt(mul(log(radial), -2)), cos(mul(angular, 2 * Math.PI)));
  });
}

/** 1 with the given probability and otherwise 0. */
export function randomBernoulli(
  key: Key,
  probability: Operand,
  shape: Shape,
  dtype: FloatType = "float64",
): Tensor {
  if (typeof probability === "number" && !(probability >= 0 && probability <= 1)) {
    throw new DTypeError(
      `The probability of randomBernoulli must be from 0 to 1, not ${probability}.`,
    );
  }
  return traceAndRun(() => less(randomUniform(key, shape, dtype), probability));
}

/** Whole numbers from 0 up to but not including `limit`, as int32. */
export function randomInt(key: Key, limit: number, shape: Shape): Tensor {
  if (!Number.isInteger(limit) || limit < 1 || limit > 2 ** 31) {
    throw new DTypeError(
      `The limit of randomInt must be a whole number from 1 to 2³¹, not ${limit}.`,
    );
  }
  return traceAndRun(() => {
    const draws = floor(mul(randomUniform(key, shape), limit));
    return cast(minimum(draws, limit - 1), "int32");
  });
}

/** 0 to `length` − 1 in random order, as int32. It shuffles on the host, so not inside a transform. */
export function randomPermutation(key: Key, length: number): Tensor {
  checkCount("randomPermutation", "length", length);
  const draws = requireValues(randomUniform(key, [length]));
  const order = new Int32Array(length);
  for (let i = 0; i < length; i++) {
    const j = Math.floor(draws[i] * (i + 1));
    order[i] = order[j];
    order[j] = i;
  }
  return tensor(order);
}
