// Packed matrix product after Goto and van de Geijn (2008): a block of B waits in the second cache
// as panels, a strip of A in the first, and a tile of C in registers.
#include "gemm.h"

#include "../runtime/scratch.h"
#include "../runtime/thread_pool.h"

namespace fsvi {
namespace {

constexpr int kStripRows = 6;
constexpr int kPanelVectors = kVectorBytes == 64 ? 4 : 2;
constexpr Index kDepth = 512;
constexpr Index kPackedRows = 8 * kStripRows;

template <class T>
constexpr Index kPanel = kPanelVectors * kLanes<T>;

template <class T>
constexpr Index kBlockColumns = 512 / sizeof(T);

enum class Update { kSet, kAdd, kSubtract };

template <class X>
FSVI_INLINE X updated(X old, X product, Update update) {
  return update == Update::kAdd ? old + product : old - product;
}

template <class T, int Height, int Vectors>
void multiplyTile(Index depth, Matrix<T> a, const T* panel, Rows<T> c, Index width, Update update) {
  constexpr int lanes = kLanes<T>;
  Vec<T> sums[Height][Vectors] = {};
  for (int i = 0; i < Height; ++i) {
    __builtin_prefetch(c[i], 1);
    __builtin_prefetch(c[i] + width - 1, 1);
  }
#pragma GCC unroll 4
  for (Index p = 0; p < depth; ++p) {
    Vec<T> row[Vectors];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) row[v] = load(panel + p * kPanel<T> + v * lanes);
#pragma GCC unroll 6
    for (int i = 0; i < Height; ++i) {
      const Vec<T> entry = splat(a(i, p));
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) sums[i][v] += entry * row[v];
    }
  }
  T edge[Height][Vectors * lanes];
  const bool whole = width == Vectors * lanes;
#pragma GCC unroll 6
  for (int i = 0; i < Height; ++i) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      T* to = (whole ? c[i] : edge[i]) + v * lanes;
      store(to,
            !whole || update == Update::kSet ? sums[i][v] : updated(load(to), sums[i][v], update));
    }
  }
  for (int i = 0; !whole && i < Height; ++i) {
    for (Index j = 0; j < width; ++j) {
      c[i][j] = update == Update::kSet ? edge[i][j] : updated(c[i][j], edge[i][j], update);
    }
  }
}

// Picks the smallest tile that covers height x width.
template <class T, int Height = kStripRows, int Vectors = kPanelVectors>
FSVI_INLINE void multiplyAnyTile(Index height, Index depth, Matrix<T> a, const T* panel, Rows<T> c,
                                 Index width, Update update) {
  if constexpr (Height > 1 && Vectors == kPanelVectors) {
    if (height < Height)
      return multiplyAnyTile<T, Height - 1>(height, depth, a, panel, c, width, update);
  }
  if constexpr (Vectors > 1) {
    if (width <= Vectors / 2 * kLanes<T>) {
      return multiplyAnyTile<T, Height, Vectors / 2>(height, depth, a, panel, c, width, update);
    }
  }
  multiplyTile<T, Height, Vectors>(depth, a, panel, c, width, update);
}

// Copies b (depth x width) into consecutive panels of depth x Width, padded with zeros.
template <class T, Index Width>
void pack(Matrix<T> b, Index depth, Index width, T* __restrict panels) {
  const Index whole = width / Width * Width;
  if (b.columnStride == 1) {
    for (Index p = 0; p < depth; ++p) {
      for (Index j = 0; j < whole; j += Width) {
        std::memcpy(panels + j * depth + p * Width, &b(p, j), Width * sizeof(T));
      }
    }
  } else {
    for (Index j = 0; j < whole; j += Width) {
      for (Index p = 0; p < depth; ++p) {
#pragma GCC unroll 16
        for (Index q = 0; q < Width; ++q) panels[j * depth + p * Width + q] = b(p, j + q);
      }
    }
  }
  if (whole == width) return;
  T* edge = panels + whole * depth;
  std::fill_n(edge, depth * Width, T(0));
  for (Index j = whole; j < width; ++j) {
    for (Index p = 0; p < depth; ++p) edge[p * Width + j - whole] = b(p, j);
  }
}

struct Range {
  Index begin, end;
};

template <class T>
void multiplyBlock(Range rows, Range columns, Index k, Matrix<T> a, Matrix<T> b, Rows<T> c,
                   GemmMode mode) {
  static thread_local Scratch scratch;
  T* panels = scratch.reserve<T>(kDepth * (kBlockColumns<T> + kPackedRows));
  T* strips = panels + kDepth * kBlockColumns<T>;
  const Index width = columns.end - columns.begin;
  const Index stride = ceilDiv(k, ceilDiv(k, kDepth));
  // Contiguous rows of A, or a small A, are read where they lie.
  const bool packA = std::abs(a.columnStride) > 1 && std::abs(a.columnStride) * k > 8192;

  for (Index p = 0; p < k; p += stride) {
    const Index depth = std::min(stride, k - p);
    const Update update = mode.subtract ? Update::kSubtract : p ? Update::kAdd : Update::kSet;
    pack<T, kPanel<T>>(b.from(p, columns.begin), depth, width, panels);
    for (Index i = rows.begin; i < rows.end; i += kStripRows) {
      const Index packedRow = (i - rows.begin) % kPackedRows;
      if (packA && packedRow == 0) {
        pack<T, kStripRows>(a.from(i, p).transposed(), depth, std::min(kPackedRows, rows.end - i),
                            strips);
      }
      const Matrix<T> strip =
          packA ? Matrix<T>{strips + packedRow * depth, 1, kStripRows} : a.from(i, p);
      for (Index j = 0; j < width; j += kPanel<T>) {
        if (mode.upperOnly && columns.begin + j + kPanel<T> <= i) continue;
        multiplyAnyTile<T>(rows.end - i, depth, strip, panels + j * depth,
                           c.from(i, columns.begin + j), std::min(kPanel<T>, width - j), update);
      }
    }
  }
}

// A matrix with contiguous rows times one contiguous column: packing would only add work.
template <class T>
void multiplyColumn(Range rows, Index k, Matrix<T> a, const T* column, Rows<T> c, GemmMode mode) {
  constexpr Index lanes = kLanes<T>;
  for (Index i = rows.begin; i < rows.end; ++i) {
    const T* row = &a(i, 0);
    Vec<T> even{}, odd{};
    Index p = 0;
    for (; p + 2 * lanes <= k; p += 2 * lanes) {
      even += load(row + p) * load(column + p);
      odd += load(row + p + lanes) * load(column + p + lanes);
    }
    T total = laneSum<T>(even + odd);
    for (; p < k; ++p) total += row[p] * column[p];
    *c[i] = mode.subtract ? *c[i] - total : total;
  }
}

}  // namespace

template <class T>
void gemm(Index m, Index n, Index k, Matrix<T> a, Matrix<T> b, Rows<T> c, GemmMode mode) {
  if (n == 1 && a.rowStride == 1 && a.columnStride != 1 && c.stride == 1 && m > 1) {
    return gemm(1, m, k, b.transposed(), a.transposed(), c, {mode.subtract, false});
  }
  const bool share = double(m) * n * k > kWorthSharing;
  const Index threads = share ? threadCount() : 1;

  // Tasks pack their own part of B, so split its columns first and the rows only as needed.
  Index columnParts = ceilDiv(n, kBlockColumns<T>);
  if (n >= m) columnParts = roundUp(columnParts, threads);
  // A triangle's parts are unequal, so it takes more of them to even out.
  if (mode.upperOnly && threads > 1) columnParts = std::max(columnParts, 2 * threads);
  const Index width = roundUp(ceilDiv(n, columnParts), kPanel<T>);
  columnParts = ceilDiv(n, width);
  const bool balanced = mode.upperOnly || columnParts % threads == 0;
  const Index rowParts = balanced || columnParts >= 4 * threads ? 1 : threads;
  const Index height = roundUp(ceilDiv(m, rowParts), kStripRows);

  parallelFor(columnParts * rowParts, share, [&](Index task) {
    // From the right, where a triangle's tasks are largest.
    const Index left = (columnParts - 1 - task / rowParts) * width, top = task % rowParts * height;
    const Range columns{left, std::min(n, left + width)};
    const Range rows{top, std::min(top + height, mode.upperOnly ? std::min(m, columns.end) : m)};
    if (rows.begin >= rows.end) return;
    if (n == 1 && a.columnStride == 1 && b.rowStride == 1) {
      multiplyColumn(rows, k, a, b.data, c, mode);
    } else {
      multiplyBlock(rows, columns, k, a, b, c, mode);
    }
  });
}

template void gemm(Index, Index, Index, Matrix<float>, Matrix<float>, Rows<float>, GemmMode);
template void gemm(Index, Index, Index, Matrix<double>, Matrix<double>, Rows<double>, GemmMode);

}  // namespace fsvi
