#include "batch.h"
#include "gemm.h"
#include "instructions.h"

namespace fsvi {

InstructionPtr decodeMatmul(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index m = in.extent();
  const Index k = in.extent();
  const Index n = in.extent();
  const MatrixStack left(in, batch, m, k);
  const MatrixStack right(in, batch, k, n);
  const Span result = in.span({count, m, n});
  Decoder::requireFloats({left.view, right.view, result});

  return instruction([=](const Frame& frame) {
    forEachMatrix(result.dtype, count, double(m) * n * k, [&](auto zero, Index index) {
      using T = decltype(zero);
      const Matrix<T> a = left.at<T>(frame, index);
      const Matrix<T> b = right.at<T>(frame, index);
      const Rows<T> c{result.data<T>(frame) + index * m * n, n};
      // A matrix times its own transpose is symmetric, so half of it is enough.
      const bool symmetric = m == n && a.data == b.data && a.rowStride == b.columnStride &&
                             a.columnStride == b.rowStride;
      gemm(m, n, k, a, b, c, {false, symmetric});
      if (symmetric) forEachBelowDiagonal(n, [&](Index i, Index j) { c[i][j] = c[j][i]; });
    });
  });
}

}  // namespace fsvi
