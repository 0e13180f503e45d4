// One thread's matrix product, after Goto and van de Geijn (2008): a block of B is packed as panels
// in the L2 cache, a strip of A is in L1, and a tile of C in registers. A and C may be of any type
// that indexes as Matrix and Rows do, which lets a convolution read its patches in place.
#pragma once

#include "../runtime/scratch.h"
#include "matrix.h"

namespace fsvi {

constexpr int kStripRows = 6;
constexpr int kPanelVectors = kVectorBytes == 64 ? 4 : 2;
constexpr Index kDepth = 512;
constexpr Index kPackedRows = 8 * kStripRows;

template <class T>
constexpr Index kPanel = kPanelVectors * kLanes<T>;

template <class T>
constexpr Index kBlockColumns = 512 / sizeof(T);

enum class Update { kSet, kAdd, kSubtract };

template <class T, int Height, int Vectors, class A, class C>
void multiplyTile(Index depth, A a, const T* panel, C c, Index width, Update update) {
  constexpr int lanes = kLanes<T>;
  Vec<T> sums[Height][Vectors] = {};
  for (int i = 0; i < Height; ++i) {
    for (int j = 0; j < Vectors * kVectorBytes; j += kCacheLine) {
      __builtin_prefetch(c[i] + j / sizeof(T), 1);
    }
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
  const Vec<T> sign = splat(T(update == Update::kSubtract ? -1 : 1));
#pragma GCC unroll 6
  for (int i = 0; i < Height; ++i) {
    T* row = c[i];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      T* to = row + v * lanes;
      const Index count = v + 1 < Vectors ? lanes : width - v * lanes;
      const Vec<T> sum = sums[i][v];
      if (count == lanes) {
        store(to, update == Update::kSet ? sum : load(to) + sign * sum);
      } else {
        storeFirst(to, update == Update::kSet ? sum : loadFirst(to, count) + sign * sum, count);
      }
    }
  }
}

// Picks the smallest tile that covers height x width.
template <class T, int Height = kStripRows, int Vectors = kPanelVectors, class A, class C>
FSVI_INLINE void multiplyAnyTile(Index height, Index depth, A a, const T* panel, C c, Index width,
                                 Update update) {
  if constexpr (Height > 1 && Vectors == kPanelVectors) {
    if (height < Height)
      return multiplyAnyTile<T, Height - 1>(height, depth, a, panel, c, width, update);
  }
  if constexpr (Vectors > 1) {
    if (width <= (Vectors - 1) * kLanes<T>)
      return multiplyAnyTile<T, Height, Vectors - 1>(height, depth, a, panel, c, width, update);
  }
  multiplyTile<T, Height, Vectors>(depth, a, panel, c, width, update);
}

// Copies b (depth x width) into consecutive panels of depth x Width. The last vector of each row
// is padded with zeros.
template <class T, Index Width>
void pack(Matrix<T> b, Index depth, Index width, T* __restrict panels) {
  constexpr Index lanes = kLanes<T>;
  const Index whole = width / Width * Width;
  const Index rest = width - whole;
  T* edge = panels + whole * depth;
  if (b.columnStride == 1) {
    for (Index p = 0; p < depth; ++p) {
      for (Index j = 0; j < whole; j += Width) {
        std::memcpy(panels + j * depth + p * Width, &b(p, j), Width * sizeof(T));
      }
      for (Index j = 0; j < rest; j += lanes) {
        storeFirst(edge + p * Width + j, loadFirst(&b(p, whole + j), std::min(lanes, rest - j)),
                   std::min(lanes, Width));
      }
    }
    return;
  }
  for (Index j = 0; j < whole; j += Width) {
    for (Index p = 0; p < depth; ++p) {
#pragma GCC unroll 16
      for (Index q = 0; q < Width; ++q) panels[j * depth + p * Width + q] = b(p, j + q);
    }
  }
  if (rest > 0) std::fill_n(edge, depth * Width, T(0));
  for (Index j = 0; j < rest; ++j) {
    for (Index p = 0; p < depth; ++p) edge[p * Width + j] = b(p, whole + j);
  }
}

inline thread_local Scratch packingScratch;

// Updates C (m x n) with the product of A (m x k) and B (k x n). Entries (i, j) with i > j +
// `diagonal` may be skipped.
template <class T, class A, class C>
void multiplyPacked(Index m, Index n, Index k, A a, Matrix<T> b, C c, Update first,
                    Index diagonal) {
  T* panels = packingScratch.reserve<T>(kDepth * (kBlockColumns<T> + kPackedRows));
  T* strips = panels + kDepth * kBlockColumns<T>;
  const Index stride = ceilDiv(k, ceilDiv(k, kDepth));

  for (Index left = 0; left < n; left += kBlockColumns<T>) {
    const Index width = std::min(kBlockColumns<T>, n - left);
    for (Index p = 0; p < k; p += stride) {
      const Index depth = std::min(stride, k - p);
      const Update update = p > 0 && first == Update::kSet ? Update::kAdd : first;
      pack<T, kPanel<T>>(b.from(p, left), depth, width, panels);
      for (Index i = 0; i < m; i += kStripRows) {
        A strip = a.from(i, p);
        if constexpr (std::is_same_v<A, Matrix<T>>) {
          // Contiguous rows of A, or a small A, are read where they lie.
          if (std::abs(a.columnStride) > 1 && std::abs(a.columnStride) * k > 8192) {
            if (i % kPackedRows == 0) {
              pack<T, kStripRows>(strip.transposed(), depth, std::min(kPackedRows, m - i), strips);
            }
            strip = {strips + i % kPackedRows * depth, 1, kStripRows};
          }
        }
        for (Index j = 0; j < width; j += kPanel<T>) {
          if (i >= left + j + kPanel<T> + diagonal) continue;
          multiplyAnyTile<T>(m - i, depth, strip, panels + j * depth, c.from(i, left + j),
                             std::min(kPanel<T>, width - j), update);
        }
      }
    }
  }
}

}  // namespace fsvi
