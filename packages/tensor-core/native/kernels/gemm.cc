// Divides a matrix product among threads.
#include "gemm.h"

#include "packed_product.h"

namespace fsvi {
namespace {

struct Range {
  Index begin, end;
};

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
  const bool inParallel = double(m) * n * k > kParallelWork;
  const Index threads = inParallel ? threadCount() : 1;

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

  parallelFor(columnParts * rowParts, inParallel, [&](Index task) {
    // From the right, where a triangle's tasks are largest.
    const Index left = (columnParts - 1 - task / rowParts) * width;
    const Index top = task % rowParts * height;
    const Range columns{left, std::min(n, left + width)};
    const Range rows{top, std::min(top + height, mode.upperOnly ? std::min(m, columns.end) : m)};
    if (rows.begin >= rows.end) return;
    if (n == 1 && a.columnStride == 1 && b.rowStride == 1) {
      multiplyColumn(rows, k, a, b.data, c, mode);
    } else {
      multiplyPacked<T>(rows.end - top, columns.end - left, k, a.from(top, 0), b.from(0, left),
                        c.from(top, left), mode.subtract ? Update::kSubtract : Update::kSet,
                        mode.upperOnly ? left - top : m);
    }
  });
}

template void gemm(Index, Index, Index, Matrix<float>, Matrix<float>, Rows<float>, GemmMode);
template void gemm(Index, Index, Index, Matrix<double>, Matrix<double>, Rows<double>, GemmMode);

}  // namespace fsvi
