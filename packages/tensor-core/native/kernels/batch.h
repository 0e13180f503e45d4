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

// Calls f(zero, index) for each matrix. Threads take whole matrices when there are enough to go
// round; otherwise they are left to the work within each.
template <class F>
void forEachMatrix(DType dtype, Index count, double workOfOne, F f) {
  const Index group = std::max<Index>(1, Index(kWorthSharing / 4 / workOfOne));
  const bool share = count * workOfOne > kWorthSharing &&
                     (count >= 4 * threadCount() || workOfOne < 16 * kWorthSharing);
  withFloatType(dtype, [&](auto zero) {
    parallelFor(ceilDiv(count, group), share, [&](Index task) {
      for (Index i = task * group; i < std::min(count, (task + 1) * group); ++i) f(zero, i);
    });
  });
}

}  // namespace fsvi
