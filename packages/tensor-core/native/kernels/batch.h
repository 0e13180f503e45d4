// Stacks of matrices.
#pragma once

#include "../runtime/decoder.h"
#include "../runtime/thread_pool.h"
#include "matrix.h"

namespace fsvi {

// A strided operand of shape [...batch, rows, columns].
class MatrixStack {
 public:
  MatrixStack(Decoder& in, const Shape& batch, Index rows, Index columns) : batch_(batch) {
    Shape shape = batch;
    shape.insert(shape.end(), {rows, columns});
    view = in.view(shape);
  }

  template <class T>
  Matrix<T> at(const Frame& frame, Index index) const {
    const T* data = view.data<T>(frame);
    for (size_t axis = batch_.size(); axis-- > 0; index /= batch_[axis]) {
      data += index % batch_[axis] * view.strides[axis];
    }
    return {data, view.strides[batch_.size()], view.strides.back()};
  }

  View view;

 private:
  Shape batch_;
};

// Calls f(zero, index) for each matrix. Threads take whole matrices when there are enough of
// them; otherwise the work on each matrix is parallelised.
template <class F>
void forEachMatrix(DType dtype, Index count, double workPerMatrix, F f) {
  const Index group = std::max<Index>(1, Index(kParallelWork / 4 / workPerMatrix));
  const bool inParallel = count * workPerMatrix > kParallelWork &&
                          (count >= 4 * threadCount() || workPerMatrix < 16 * kParallelWork);
  withFloatType(dtype, [&](auto zero) {
    parallelFor(ceilDiv(count, group), inParallel, [&](Index task) {
      for (Index i = task * group; i < std::min(count, (task + 1) * group); ++i) f(zero, i);
    });
  });
}

}  // namespace fsvi
