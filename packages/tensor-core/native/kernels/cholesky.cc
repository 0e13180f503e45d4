// Recursive Cholesky factorisation. It builds U = L^T, whose updates run along contiguous rows.
#include <limits>

#include "batch.h"
#include "gemm.h"
#include "instructions.h"
#include "triangular.h"

namespace fsvi {
namespace {

constexpr Index kSmall = 32;

// Returns the number of good pivots: n on success. A pivot must exceed the rounding error of the
// diagonal entry it came from, or the factor would be noise.
template <class T>
Index factorUpper(Index n, Rows<T> u, Matrix<T> original) {
  if (n > kSmall) {
    const Index top = splitPoint(n);
    const Index rest = n - top;
    if (const Index validPivots = factorUpper(top, u, original); validPivots < top)
      return validPivots;
    const Matrix<T> side = u.from(0, top).matrix();
    solveLower(top, rest, u.matrix().transposed(), u.from(0, top));
    gemm(rest, rest, top, side.transposed(), side, u.from(top, top), {true, true});
    return top + factorUpper(rest, u.from(top, top), original.from(top, top));
  }
  for (Index i = 0; i < n; ++i) {
    T* __restrict row = u[i];
    if (!(row[i] > 4 * std::numeric_limits<T>::epsilon() * std::abs(original(i, i)))) return i;
    const T pivot = std::sqrt(row[i]);
    row[i] = pivot;
    for (Index j = i + 1; j < n; ++j) row[j] /= pivot;
    for (Index k = i + 1; k < n; ++k) {
      T* __restrict below = u[k];
      for (Index j = k; j < n; ++j) below[j] -= row[k] * row[j];
    }
  }
  return n;
}

// Tries each relative jitter in turn and returns the one that worked.
template <class T>
T factor(Index n, Matrix<T> a, Rows<T> l, const std::vector<double>& jitters) {
  double meanDiagonal = 0;
  for (Index i = 0; i < n; ++i) meanDiagonal += double(a(i, i)) / n;
  if (!std::isfinite(meanDiagonal)) requireFinite(n, n, a);
  Index validPivots = 0;
  for (double jitter : jitters) {
    forEachBelowDiagonal(n, [&](Index i, Index j) { l[j][i] = a(i, j) / 2 + a(j, i) / 2; });
    for (Index i = 0; i < n; ++i) l[i][i] = T(a(i, i) + jitter * meanDiagonal);
    validPivots = factorUpper(n, l, a);
    if (validPivots == n) {
      forEachBelowDiagonal(n, [&](Index i, Index j) {
        l[i][j] = l[j][i];
        l[j][i] = 0;
      });
      return T(jitter);
    }
    if (jitter == jitters.front()) requireFinite(n, n, a);
  }
  throw Failure{"NOT_POSITIVE_DEFINITE", "a matrix is not positive definite", validPivots, n};
}

}  // namespace

InstructionPtr decodeCholesky(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index n = in.extent();
  std::vector<double> jitters(in.words.integer(1, 32));
  for (double& jitter : jitters) jitter = in.words.number();
  const MatrixStack matrices(in, batch, n, n);
  const Span factors = in.span({count, n, n});
  const Span usedJitters = in.span({count});
  Decoder::requireFloats({matrices.view, factors, usedJitters});

  return instruction([=](const Frame& frame) {
    forEachMatrix(factors.dtype, count, double(n) * n * n / 6, [&](auto zero, Index index) {
      using T = decltype(zero);
      const Rows<T> l{factors.data<T>(frame) + index * n * n, n};
      usedJitters.data<T>(frame)[index] = factor(n, matrices.at<T>(frame, index), l, jitters);
    });
  });
}

}  // namespace fsvi
