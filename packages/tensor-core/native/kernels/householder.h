// What the orthogonal factorisations share. They work in float64, whatever their operand.
#pragma once

#include "matrix.h"

namespace fsvi {

constexpr int kSlabVectors = 4;
constexpr Index kSlabWidth = kSlabVectors * kLanes<double>;

// A matrix stored as slabs of a few columns. Reflections and rotations of rows treat each slab
// alone, so a thread can keep one in its cache through a long run of them.
struct Slabs {
  double* data;
  Index rows, columns;

  Index count() const { return ceilDiv(columns, kSlabWidth); }
  Index size() const { return count() * rows * kSlabWidth; }
  double* slab(Index s) const { return data + s * rows * kSlabWidth; }
  double& operator()(Index i, Index j) const {
    return slab(j / kSlabWidth)[i * kSlabWidth + j % kSlabWidth];
  }

  void setToIdentity(Index s) const {
    std::fill_n(slab(s), rows * kSlabWidth, 0.0);
    for (Index j = s * kSlabWidth; j < std::min(columns, (s + 1) * kSlabWidth); ++j)
      (*this)(j, j) = 1;
  }
};

// Overwrites x with the v for which (I - v v^T) x is 0 after its first entry, and returns that
// entry.
inline double makeReflector(double* x, Index length) {
  const double head = x[0];
  double tail = 0;
  for (Index i = 1; i < length; ++i) tail += x[i] * x[i];
  // The matrix is scaled to about 1, so a tail this small is far below its rounding.
  if (tail < 1e-290) {
    std::fill_n(x, length, 0.0);
    return head;
  }
  const double norm = std::copysign(std::sqrt(head * head + tail), head);
  x[0] += norm;
  const double scale = 1 / std::sqrt(norm * x[0]);
  for (Index i = 0; i < length; ++i) x[i] *= scale;
  return -norm;
}

// Applies I - v v^T to the rows of a slab from `begin` to `end`, outside which v is 0.
inline void reflect(const double* v, Index begin, Index end, double* __restrict slab) {
  constexpr int lanes = kLanes<double>;
  Vec<double> even[kSlabVectors] = {};
  Vec<double> odd[kSlabVectors] = {};
  auto accumulate = [&](Vec<double>* sums, Index i) {
    for (int k = 0; k < kSlabVectors; ++k)
      sums[k] += v[i] * load(slab + i * kSlabWidth + k * lanes);
  };
  Index i = begin;
  for (; i + 1 < end; i += 2) {
    accumulate(even, i);
    accumulate(odd, i + 1);
  }
  if (i < end) accumulate(even, i);
  for (int k = 0; k < kSlabVectors; ++k) even[k] += odd[k];
  for (i = end - 1; i >= begin; --i) {
    const double entry = v[i];
    for (int k = 0; k < kSlabVectors; ++k) {
      double* at = slab + i * kSlabWidth + k * lanes;
      store(at, load(at) - entry * even[k]);
    }
  }
}

// A power of two near the largest entry, by which to divide so that squares cannot overflow.
template <class T>
double findScale(Index rows, Index columns, Matrix<T> a) {
  requireFinite(rows, columns, a);
  double largest = 1e-300;
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j) largest = std::max<double>(largest, std::abs(a(i, j)));
  }
  return std::ldexp(1.0, std::ilogb(largest));
}

}  // namespace fsvi
