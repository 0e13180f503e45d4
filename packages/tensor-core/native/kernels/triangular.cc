// Triangular solves, which halve the problem until nearly all the work is in matrix products.
#include "triangular.h"

#include "batch.h"
#include "gemm.h"
#include "instructions.h"

namespace fsvi {
namespace {

constexpr Index kSmallSolve = 24;

// Slabs of columns are independent. Their width depends on the shape alone, so that rounding does
// not depend on the thread count.
Index slabWidth(Index columns) { return columns > 512 ? 128 : 64; }

template <class T, int Vectors>
FSVI_INLINE void substitute(Index n, Matrix<T> l, Rows<T> b) {
  for (Index i = 0; i < n; ++i) {
    Vec<T> row[Vectors];
    for (int v = 0; v < Vectors; ++v) row[v] = load(b[i] + v * kLanes<T>);
    for (Index j = 0; j < i; ++j) {
      for (int v = 0; v < Vectors; ++v) row[v] -= l(i, j) * load(b[j] + v * kLanes<T>);
    }
    for (int v = 0; v < Vectors; ++v) store(b[i] + v * kLanes<T>, row[v] / l(i, i));
  }
}

template <class T>
void solveSlab(Index n, Index columns, Matrix<T> l, Rows<T> b) {
  if (n > kSmallSolve) {
    const Index top = splitPoint(n);
    solveSlab(top, columns, l, b);
    gemm(n - top, columns, top, l.from(top, 0), b.matrix(), b.from(top, 0), {true, false});
    return solveSlab(n - top, columns, l.from(top, top), b.from(top, 0));
  }
  Index k = 0;
  for (; k + 8 * kLanes<T> <= columns; k += 8 * kLanes<T>) substitute<T, 8>(n, l, b.from(0, k));
  for (; k + kLanes<T> <= columns; k += kLanes<T>) substitute<T, 1>(n, l, b.from(0, k));
  for (; k < columns; ++k) {
    for (Index i = 0; i < n; ++i) {
      T entry = b[i][k];
      for (Index j = 0; j < i; ++j) entry -= l(i, j) * b[j][k];
      b[i][k] = entry / l(i, i);
    }
  }
}

// With its rows and columns reversed, the transpose of L is lower triangular again.
template <class T>
void solveTransposed(Index n, Index columns, Matrix<T> l, Rows<T> b) {
  solveLower<T>(n, columns, {&l(n - 1, n - 1), -l.columnStride, -l.rowStride},
                {b[n - 1], -b.stride});
}

template <class T>
void requireInvertible(Index n, Matrix<T> l) {
  for (Index i = 0; i < n; ++i) {
    if (l(i, i) == 0) throw Failure{"SINGULAR", "a triangular matrix is singular", i, n};
  }
}

// (L L^T)^-1 by two solves against the identity, each skipping the rows above its slab.
template <class T>
void invertFromFactor(Index n, Matrix<T> l, Rows<T> inverse) {
  const Index width = slabWidth(n);
  parallelFor(ceilDiv(n, width), double(n) * n * n > 3 * kParallelWork, [&](Index slab) {
    const Index first = slab * width;
    const Index rows = n - first;
    const Index columns = std::min(width, rows);
    const Rows<T> block = inverse.from(first, first);
    for (Index i = 0; i < rows; ++i) std::fill_n(block[i], columns, T(0));
    for (Index i = 0; i < columns; ++i) block[i][i] = 1;
    solveLower(rows, columns, l.from(first, first), block);
    solveTransposed(rows, columns, l.from(first, first), block);
  });
  forEachBelowDiagonal(n, [&](Index i, Index j) { inverse[j][i] = inverse[i][j]; });
}

}  // namespace

template <class T>
void solveLower(Index n, Index columns, Matrix<T> l, Rows<T> b) {
  const Index width = columns <= 128 ? columns : slabWidth(columns);
  parallelFor(ceilDiv(columns, width), double(n) * n * columns > 2 * kParallelWork,
              [&](Index slab) {
                solveSlab(n, std::min(width, columns - slab * width), l, b.from(0, slab * width));
              });
}

template void solveLower(Index, Index, Matrix<float>, Rows<float>);
template void solveLower(Index, Index, Matrix<double>, Rows<double>);

InstructionPtr decodeTriangularSolve(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index n = in.extent();
  const Index columns = in.extent();
  const bool transpose = in.words.flag();
  const MatrixStack factors(in, batch, n, n);
  const MatrixStack rightSides(in, batch, n, columns);
  const Span result = in.span({count, n, columns});
  Decoder::requireFloats({factors.view, rightSides.view, result});

  return instruction([=](const Frame& frame) {
    forEachMatrix(result.dtype, count, double(n) * n * columns / 2, [&](auto zero, Index index) {
      using T = decltype(zero);
      const Matrix<T> l = factors.at<T>(frame, index);
      const Matrix<T> b = rightSides.at<T>(frame, index);
      const Rows<T> x{result.data<T>(frame) + index * n * columns, columns};
      requireInvertible(n, l);
      for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < columns; ++j) x[i][j] = b(i, j);
      }
      if (transpose) {
        solveTransposed(n, columns, l, x);
      } else {
        solveLower(n, columns, l, x);
      }
    });
  });
}

InstructionPtr decodeCholeskyInverse(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index n = in.extent();
  const MatrixStack factors(in, batch, n, n);
  const Span result = in.span({count, n, n});
  Decoder::requireFloats({factors.view, result});

  return instruction([=](const Frame& frame) {
    forEachMatrix(result.dtype, count, double(n) * n * n / 3, [&](auto zero, Index index) {
      using T = decltype(zero);
      requireInvertible(n, factors.at<T>(frame, index));
      invertFromFactor<T>(n, factors.at<T>(frame, index),
                          {result.data<T>(frame) + index * n * n, n});
    });
  });
}

}  // namespace fsvi
