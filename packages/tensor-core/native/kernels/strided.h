// Moves elements between a tile and a strided view, one innermost run at a time.
#pragma once

#include <algorithm>

#include "../runtime/view.h"

namespace fsvi {

// A view's axes, with neighbours merged wherever that leaves the order of elements as it is.
class Layout {
 public:
  Layout() = default;

  Layout(const Shape& shape, const Shape& strides) {
    for (int axis = int(shape.size()) - 1; axis >= 0; --axis) {
      if (!axes_.empty() && strides[axis] == axes_.back().extent * axes_.back().stride) {
        axes_.back().extent *= shape[axis];
      } else {
        axes_.push_back({shape[axis], strides[axis]});
      }
    }
    if (axes_.empty()) axes_.push_back({1, 1});
  }

  bool contiguous() const { return axes_.size() == 1 && innerStride() == 1; }
  bool uniform() const { return axes_.size() == 1 && innerStride() == 0; }
  Index innerStride() const { return axes_[0].stride; }

  // Calls f(offset in the view, offset in the tile, length) for elements [start, start + count).
  template <class F>
  FSVI_INLINE void forEachRun(Index start, Index count, F f) const {
    const int rank = int(axes_.size());
    Index position[kMaxRank];
    Index offset = 0;
    for (int k = 0; k < rank; ++k) {
      position[k] = start ? uint32_t(start) % uint32_t(axes_[k].extent) : 0;
      start = start ? uint32_t(start) / uint32_t(axes_[k].extent) : 0;
      offset += position[k] * axes_[k].stride;
    }
    const Axis inner = axes_[0];
    for (Index done = 0, first = position[0]; done < count; first = 0) {
      Index length = std::min(inner.extent - first, count - done);
      f(offset, done, length);
      done += length;
      offset -= first * inner.stride;
      for (int k = 1; k < rank; ++k) {
        offset += axes_[k].stride;
        if (++position[k] < axes_[k].extent) break;
        offset -= axes_[k].extent * axes_[k].stride;
        position[k] = 0;
      }
    }
  }

 private:
  struct Axis {
    Index extent, stride;
  };
  std::vector<Axis> axes_;  // Innermost first.
};

// The tile needs one vector of room after its last element.
template <class T>
void readTile(const Layout& layout, const T* view, Index start, Index count, T* tile) {
  const Index stride = layout.innerStride();
  layout.forEachRun(start, count, [&](Index offset, Index done, Index length) {
    const T* from = view + offset;
    T* to = tile + done;
    if (stride == 0) {
      const Vec<T> value = splat(*from);
      for (Index i = 0; i < length; i += kLanes<T>) store(to + i, value);
    } else if (stride == 1 && length >= kLanes<T>) {
      const Index last = length - kLanes<T>;
      for (Index i = 0; i < last; i += kLanes<T>) store(to + i, load(from + i));
      store(to + last, load(from + last));
    } else if (stride == 1) {
      store(to, loadFirst(from, length));
    } else {
      for (Index i = 0; i < length; ++i) to[i] = from[i * stride];
    }
  });
}

struct Overwrite {
  template <class X>
  FSVI_INLINE X operator()(X, X value) const {
    return value;
  }
};

struct Sum {
  template <class X>
  FSVI_INLINE X operator()(X total, X value) const {
    return total + value;
  }
};

struct Max {
  template <class X>
  FSVI_INLINE X operator()(X best, X value) const {
    return (best > value) | (best != best) ? best : value;
  }
};

template <class T, class Combine>
FSVI_INLINE T fold(const T* values, Index count, Combine combine) {
  constexpr Index lanes = kLanes<T>;
  T total = values[0];
  Index i = 1;
  if (count >= 2 * lanes) {
    Vec<T> even = load(values);
    Vec<T> odd = load(values + lanes);
    for (i = 2 * lanes; i + 2 * lanes <= count; i += 2 * lanes) {
      even = combine(even, load(values + i));
      odd = combine(odd, load(values + i + lanes));
    }
    even = combine(even, odd);
    total = even[0];
    for (int lane = 1; lane < lanes; ++lane) total = combine(total, T(even[lane]));
  }
  for (; i < count; ++i) total = combine(total, values[i]);
  return total;
}

// Elements that share an address, through a stride of 0, are combined there: that is a reduction.
template <class T, class Combine>
void writeTile(const Layout& layout, T* view, Index start, Index count, const T* tile,
               Combine combine) {
  const Index stride = layout.innerStride();
  layout.forEachRun(start, count, [&](Index offset, Index done, Index length) {
    const T* from = tile + done;
    T* to = view + offset;
    if (stride == 0) {
      *to = combine(*to, fold(from, length, combine));
      return;
    }
    Index i = 0;
    for (; stride == 1 && i + kLanes<T> <= length; i += kLanes<T>) {
      store(to + i, combine(load(to + i), load(from + i)));
    }
    for (; i < length; ++i) to[i * stride] = combine(to[i * stride], from[i]);
  });
}

}  // namespace fsvi
