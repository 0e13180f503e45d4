// How instructions address memory.
#pragma once

#include <vector>

#include "../simd/vector.h"

namespace fsvi {

enum class DType { kFloat32, kFloat64, kInt32 };

constexpr Index bytesPerElement(DType dtype) { return dtype == DType::kFloat64 ? 8 : 4; }

constexpr int kMaxRank = 16;
constexpr Index kMaxElements = INT32_MAX;

using Shape = std::vector<Index>;

inline Index sizeOf(const Shape& shape) {
  Index size = 1;
  for (Index extent : shape) size *= extent;
  return size;
}

// Where each of a program's buffers lies during one run.
using Frame = std::vector<char*>;

// Consecutive elements of a buffer.
struct Span {
  int buffer;
  DType dtype;
  Index offset, size;

  char* address(const Frame& frame) const {
    return frame[buffer] + offset * bytesPerElement(dtype);
  }

  template <class T>
  T* data(const Frame& frame) const {
    return reinterpret_cast<T*>(address(frame));
  }
};

// Strided elements of a buffer. The span reaches from the first of them to the last.
struct View : Span {
  Shape strides;
};

// Calls f with a value of the element type that a floating-point dtype names.
template <class F>
void withFloatType(DType dtype, F f) {
  if (dtype == DType::kFloat32) {
    f(float{});
  } else {
    f(double{});
  }
}

// The same for any dtype. Integers are unsigned, so that sums wrap without undefined behaviour.
template <class F>
void withElementType(DType dtype, F f) {
  if (dtype == DType::kInt32) {
    f(uint32_t{});
  } else {
    withFloatType(dtype, f);
  }
}

}  // namespace fsvi
