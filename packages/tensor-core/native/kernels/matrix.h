#pragma once

#include <algorithm>

#include "../runtime/failure.h"
#include "../runtime/thread_pool.h"
#include "../simd/vector.h"

namespace fsvi {

// A read-only matrix with any strides, negative ones included.
template <class T>
struct Matrix {
  const T* data;
  Index rowStride, columnStride;

  const T& operator()(Index i, Index j) const { return data[i * rowStride + j * columnStride]; }
  Matrix from(Index i, Index j) const { return {&(*this)(i, j), rowStride, columnStride}; }
  Matrix transposed() const { return {data, columnStride, rowStride}; }
};

// A writable matrix whose rows are contiguous.
template <class T>
struct Rows {
  T* data;
  Index stride;

  T* operator[](Index i) const { return data + i * stride; }
  Rows from(Index i, Index j) const { return {(*this)[i] + j, stride}; }
  Matrix<T> matrix() const { return {data, stride, 1}; }
};

template <class T>
void requireFinite(Index rows, Index columns, Matrix<T> a) {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j) {
      if (std::isfinite(a(i, j))) continue;
      throw Failure{"NOT_FINITE", "a matrix is not finite", i * columns + j, columns};
    }
  }
}

// Calls f(i, j) for every j < i < n, in blocks, so that (j, i) stays in cache as well. Calls
// may run side by side.
template <class F>
void forEachBelowDiagonal(Index n, F f) {
  constexpr Index block = 32;
  parallelFor(ceilDiv(n, block), n > 256, [&](Index task) {
    const Index top = (ceilDiv(n, block) - 1 - task) * block;  // The longest rows first.
    for (Index left = 0; left <= top; left += block) {
      for (Index i = top; i < std::min(n, top + block); ++i) {
        for (Index j = left, end = std::min(i, left + block); j < end; ++j) f(i, j);
      }
    }
  });
}

}  // namespace fsvi
