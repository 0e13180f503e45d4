// Squared distances between rows, by subtracting first: exactly 0 where two rows are equal.
#include "../runtime/scratch.h"
#include "batch.h"
#include "instructions.h"

namespace fsvi {
namespace {

constexpr int kVectors = 4;
constexpr Index kTaskRows = 64;

template <class T>
void computeDistances(Index rows, Index m, Index d, Matrix<T> a, Matrix<T> b, Rows<T> result) {
  constexpr Index width = kVectors * kLanes<T>;
  static thread_local Scratch scratch;
  T* panel = scratch.reserve<T>(d * width);
  for (Index left = 0; left < m; left += width) {
    const Index columns = std::min(width, m - left);
    for (Index p = 0; p < d; ++p) {
      for (Index j = 0; j < width; ++j) panel[p * width + j] = j < columns ? b(left + j, p) : 0;
    }
    for (Index i = 0; i < rows; ++i) {
      Vec<T> sums[kVectors] = {};
      for (Index p = 0; p < d; ++p) {
        for (int v = 0; v < kVectors; ++v) {
          const Vec<T> difference = a(i, p) - load(panel + p * width + v * kLanes<T>);
          sums[v] += difference * difference;
        }
      }
      T edge[width];
      T* to = columns == width ? result[i] + left : edge;
      for (int v = 0; v < kVectors; ++v) store(to + v * kLanes<T>, sums[v]);
      if (columns < width) std::copy_n(edge, columns, result[i] + left);
    }
  }
}

}  // namespace

InstructionPtr decodeSquaredDistance(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index n = in.extent();
  const Index m = in.extent();
  const Index d = in.words.integer(1, 1 << 22);  // Bounds the panel, which holds whole rows.
  const MatrixStack left(in, batch, n, d);
  const MatrixStack right(in, batch, m, d);
  const Span result = in.span({count, n, m});
  Decoder::requireFloats({left.view, right.view, result});

  return instruction([=](const Frame& frame) {
    const double work = 2.0 * n * m * d;
    forEachMatrix(result.dtype, count, work, [&](auto zero, Index index) {
      using T = decltype(zero);
      const Matrix<T> a = left.at<T>(frame, index);
      const Matrix<T> b = right.at<T>(frame, index);
      const Rows<T> out{result.data<T>(frame) + index * n * m, m};
      parallelFor(ceilDiv(n, kTaskRows), work > kParallelWork, [&](Index task) {
        const Index top = task * kTaskRows;
        computeDistances(std::min(kTaskRows, n - top), m, d, a.from(top, 0), b, out.from(top, 0));
      });
    });
  });
}

}  // namespace fsvi
