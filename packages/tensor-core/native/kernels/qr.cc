// Householder QR of a tall matrix, one slab of columns at a time.
#include "../runtime/scratch.h"
#include "batch.h"
#include "householder.h"
#include "instructions.h"

namespace fsvi {
namespace {

template <class T>
void factor(Index m, Index n, Matrix<T> a, Rows<T> q, Rows<T> r) {
  static thread_local Scratch scratch;
  const double scale = findScale(m, n, a);
  Slabs work{nullptr, m, n};
  work.data = scratch.reserve<double>(work.size() + n * (m + 1));
  const Rows<double> reflectors{work.data + work.size(), m};
  double* signs = reflectors[n];
  std::fill_n(work.data, work.size(), 0.0);
  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j < n; ++j) work(i, j) = a(i, j) / scale;
  }

  const bool inParallel = double(m) * n * n > kParallelWork;
  auto slabEnd = [&](Index s) { return std::min(n, (s + 1) * kSlabWidth); };
  for (Index s = 0; s < work.count(); ++s) {
    for (Index j = s * kSlabWidth; j < slabEnd(s); ++j) {
      for (Index i = j; i < m; ++i) reflectors[j][i] = work(i, j);
      signs[j] = makeReflector(reflectors[j] + j, m - j) < 0 ? -1 : 1;
      reflect(reflectors[j], j, m, work.slab(s));
    }
    parallelFor(work.count() - s - 1, inParallel, [&](Index later) {
      for (Index j = s * kSlabWidth; j < slabEnd(s); ++j)
        reflect(reflectors[j], j, m, work.slab(s + 1 + later));
    });
  }
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) r[i][j] = j < i ? 0 : T(signs[i] * work(i, j) * scale);
  }

  parallelFor(work.count(), inParallel, [&](Index task) {
    const Index s = work.count() - 1 - task;  // The longest first.
    work.setToIdentity(s);
    for (Index j = slabEnd(s); j-- > 0;) reflect(reflectors[j], j, m, work.slab(s));
    for (Index i = 0; i < m; ++i) {
      for (Index j = s * kSlabWidth; j < slabEnd(s); ++j) q[i][j] = T(signs[j] * work(i, j));
    }
  });
  scratch.trim();
}

}  // namespace

InstructionPtr decodeQr(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index m = in.extent();
  const Index n = in.words.integer(1, m);
  const MatrixStack matrices(in, batch, m, n);
  const Span q = in.span({count, m, n});
  const Span r = in.span({count, n, n});
  Decoder::requireFloats({matrices.view, q, r});

  return instruction([=](const Frame& frame) {
    forEachMatrix(q.dtype, count, 2.0 * m * n * n, [&](auto zero, Index index) {
      using T = decltype(zero);
      factor<T>(m, n, matrices.at<T>(frame, index), {q.data<T>(frame) + index * m * n, n},
                {r.data<T>(frame) + index * n * n, n});
    });
  });
}

}  // namespace fsvi
