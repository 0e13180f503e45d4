// One or more smooth functions for every primitive and differentiable operation.
import * as T from "../src";

export const normal = (seed, shape, dtype = "float64") =>
  T.cast(T.randomNormal(T.randomKey(seed), shape), dtype);

const positive = (x) => T.add(T.square(x), 0.3);
const spd = (x) => T.addDiagonal(T.matmul(x, T.transpose(x)), x.shape.at(-1));
// The upper triangle is left full, to show that it is not read.
const invertible = (x) => T.addDiagonal(T.mul(x, 0.3), 3);

const unary = (names, domain = (x) => x) =>
  names.map((name) => [name, [[2, 3]], (x) => T[name](domain(x))]);

export const cases = [
  ...unary(["neg", "abs", "sign", "floor", "exp", "expm1", "tanh", "sin", "cos", "relu"]),
  ...unary(["sigmoid", "softplus", "softmax", "logSoftmax", "logSumExp"]),
  ...unary(["erf", "erfc", "normalCdf", "logNormalCdf"]),
  ...unary(["sqrt", "log", "log1p", "lgamma", "digamma", "trigamma"], positive),
  ...unary(["normalQuantile"], T.sigmoid),
  ...["add", "sub", "mul", "maximum", "minimum", "less", "lessEqual", "equal"].map((name) => [
    name,
    [[2, 3], [3]],
    T[name],
  ]),
  ["div", [[2, 1], [3]], (a, b) => T.div(a, positive(b))],
  ["pow", [[2, 3], [3]], (a, b) => T.pow(positive(a), b)],
  ["where", [[2, 3], [3]], (a, b) => T.where(T.less(a, b), T.sin(a), T.square(b))],
  ["broadcast", [[3, 1]], (x) => T.broadcastTo(x, [2, 3, 4])],
  ["reshape", [[2, 6]], (x) => T.reshape(T.transpose(x), [3, -1])],
  ["transpose", [[2, 3, 4]], (x) => T.transpose(x, [1, 2, 0])],
  ["slice", [[3, 5]], (x) => T.slice(x, 1, 4, 1)],
  [
    "concat",
    [
      [2, 3],
      [2, 1],
    ],
    (a, b) => T.concat([a, b, a], 1),
  ],
  ["sum", [[2, 3, 4]], (x) => T.sum(x, [0, 2])],
  ["mean", [[2, 3]], (x) => T.mean(x, 1, { keepDims: true })],
  ["max", [[2, 3, 4]], (x) => T.max(x, 1)],
  ["min", [[5]], (x) => T.min(x)],
  [
    "gather",
    [[3, 4]],
    (x) =>
      T.gather(
        x,
        T.tensor(
          [
            [3, 0],
            [0, 1],
          ],
          { dtype: "int32" },
        ),
        1,
      ),
  ],
  [
    "gather by data",
    [
      [3, 2],
      [4, 3],
    ],
    (x, scores) => T.gather(x, T.argmax(scores)),
  ],
  ["scatterAdd", [[4, 2]], (x) => T.scatterAdd(x, [2, 0, 2, 1], 4)],
  [
    "scatterAdd by data",
    [
      [4, 2],
      [4, 3],
    ],
    (x, scores) => T.scatterAdd(x, T.argmax(scores), 3),
  ],
  [
    "matmul",
    [
      [2, 3],
      [3, 4],
    ],
    T.matmul,
  ],
  [
    "matmul of stacks",
    [
      [2, 1, 2, 3],
      [3, 3, 2],
    ],
    T.matmul,
  ],
  [
    "matmul of a matrix and a stack",
    [
      [2, 3],
      [4, 3, 2],
    ],
    T.matmul,
  ],
  ["matmul of vectors", [[3], [3, 2], [2]], (a, b, c) => T.matmul(T.matmul(a, b), c)],
  ["gram", [[2, 3, 4]], T.gram],
  [
    "squaredDistance",
    [
      [3, 2],
      [4, 2],
    ],
    T.squaredDistance,
  ],
  ["tril and diagonal", [[3, 3]], (x) => T.add(T.tril(x), T.diagonal(x))],
  ["cholesky", [[4, 4]], (x) => T.cholesky(spd(x))],
  ["cholesky of the symmetric part", [[2, 3, 3]], (x) => T.cholesky(invertible(x))],
  ...[false, true].flatMap((transpose) =>
    [false, true].map((upper) => [
      `solveTriangular, transpose ${transpose}, upper ${upper}`,
      [
        [3, 3],
        [3, 2],
      ],
      (l, b) => T.solveTriangular(invertible(l), b, { transpose, upper }),
    ]),
  ),
  ["choleskyInverse", [[3, 3]], (l) => T.choleskyInverse(invertible(l))],
  ["logDet", [[2, 3, 3]], (x) => T.logDet(invertible(x))],
  [
    "factorize.solve",
    [
      [3, 3],
      [2, 3, 2],
    ],
    (x, b) => T.factorize(invertible(x)).solve(b),
  ],
  ["factorize.solve of a vector", [[3, 3], [3]], (x, b) => T.factorize(spd(x)).solve(b)],
  ["factorize.inverse", [[3, 3]], (x) => T.factorize(invertible(x)).inverse()],
  [
    "eigh",
    [[2, 4, 4]],
    (x) => (({ values, vectors }) => T.add(vectors, T.expandDims(values, 1)))(T.eigh(x)),
  ],
  ...[
    [4, 3],
    [3, 3],
    [2, 4],
  ].map((shape) => [
    `qr of ${shape}`,
    [shape],
    (x) => T.concat(Object.values(T.qr(x)).map((factor) => T.reshape(factor, [-1]))),
  ]),
  [
    "conjugateGradients",
    [
      [3, 3],
      [3, 2],
    ],
    (x, b) =>
      T.conjugateGradients((v) => T.matmul(spd(x), v), b, { maxIterations: 3, tolerance: 0 })
        .solution,
  ],
  [
    "pad",
    [[2, 3]],
    (x) =>
      T.pad(
        x,
        [
          [1, 0],
          [2, 1],
        ],
        0.5,
      ),
  ],
  ...[{}, { stride: 2, padding: "same" }, { stride: [1, 3], padding: [2, 1] }].map((options) => [
    `conv2d ${JSON.stringify(options)}`,
    [
      [2, 5, 4, 2],
      [3, 2, 2, 3],
    ],
    (x, w) => T.conv2d(x, T.mul(w, 0.3), options),
  ]),
  ...["maxPool2d", "averagePool2d"].flatMap((name) =>
    [{}, { size: [3, 2], stride: [2, 1], padding: "same" }, { size: 3, stride: 2 }].map(
      (options) => [
        `${name} ${JSON.stringify(options)}`,
        [[2, 6, 4, 2]],
        (x) => T[name](x, options),
      ],
    ),
  ),
  ...["nearest", "bilinear"].map((interpolation) => [
    `upsample2d, ${interpolation}`,
    [[2, 3, 2, 2]],
    (x) => T.upsample2d(x, { factor: [2, 3], interpolation }),
  ]),
  ...[false, true].map((reverse) => [
    `scan, reverse ${reverse}`,
    [[2], [3, 2], [2, 2]],
    (start, xs, w) => {
      const step = ({ h, n }, x) => [
        { n: T.add(n, 1), h: T.tanh(T.add(T.matmul(w, h), x)) },
        T.mul(h, T.cast(n, h.dtype)),
      ];
      const [{ h }, ys] = T.scan(step, { h: start, n: T.scalar(1, "int32") }, xs, { reverse });
      return T.add(ys, h);
    },
  ]),
  [
    "a loop in a loop, around a gradient",
    [[2], [2]],
    (start, a) => {
      const descend = (x) => T.sub(x, T.mul(T.grad((t) => T.sum(T.cos(T.mul(t, a))))(x), 0.2));
      return T.loop(2, (x) => T.loop(3, descend, T.sin(x)), start);
    },
  ],
].map(([name, shapes, f]) => ({ name, shapes, f }));

export const drawArguments = (shapes, seed, dtype = "float64") =>
  shapes.map((shape, i) => normal(10 * seed + i, shape, dtype));
