// Max pooling and its transpose. `guide` decides which pixel of each window is the maximum. Pooling
// copies that pixel from `fine` to `coarse`, and the transpose adds `coarse` back to it.
#include <algorithm>

#include "../runtime/thread_pool.h"
#include "instructions.h"
#include "windows.h"

namespace fsvi {
namespace {

template <class T, bool Transpose>
FSVI_INLINE void poolLanes(const Windows& w, const T* guide, T* fine, T* coarse, Index count) {
  auto forEachTap = [&](auto f) {
    for (Index y = 0; y < w.sizeY; ++y) {
      for (Index x = 0; x < w.sizeX; ++x) f((y * w.width + x) * w.channels);
    }
  };
  using TapIndex = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
  Vec<T> best = loadFirst(guide, count);
  Vec<T> chosen = Transpose ? Vec<T>{} : loadFirst(fine, count);
  forEachTap([&](Index tap) {
    const Vec<T> candidate = loadFirst(guide + tap, count);
    const Vec<T> value = Transpose ? Vec<T>(splat(TapIndex(tap))) : loadFirst(fine + tap, count);
    // The first of several largest wins, and NaN beats all numbers.
    const Vec<T> rival = best == best ? candidate : Vec<T>{};
    const Vec<T> holder = best == best ? best : Vec<T>{};
    chosen = rival <= holder ? chosen : value;
    best = rival <= holder ? best : candidate;
  });
  if (!Transpose) return storeFirst(coarse, chosen, count);
  const Bits<T> bestTap = Bits<T>(chosen);
  const Vec<T> value = loadFirst(coarse, count);
  forEachTap([&](Index tap) {
    const Vec<T> old = loadFirst(fine + tap, count);
    storeFirst(fine + tap, bestTap == TapIndex(tap) ? old + value : old, count);
  });
}

template <class T, bool Transpose>
void poolImage(const Windows w, const T* guide, T* fine, T* coarse) {
  if (Transpose) std::fill_n(fine, w.imageSize(), T(0));
  w.forEach(0, w.positions(), [&](Index k, Index offset) {
    auto poolChannels = [&](Index c, Index count) __attribute__((always_inline)) {
      poolLanes<T, Transpose>(w, guide + offset + c, fine + offset + c, coarse + k * w.channels + c,
                              count);
    };
    Index c = 0;
    for (; c + kLanes<T> <= w.channels; c += kLanes<T>) poolChannels(c, kLanes<T>);
    if (c < w.channels) poolChannels(c, w.channels - c);
  });
}

}  // namespace

InstructionPtr decodeMaxPool(Decoder& in) {
  const bool transpose = in.words.flag();
  const Windows w(in);
  const Shape images{w.images, w.height, w.width, w.channels};
  const Span guide = in.span(images);
  const Span fine = in.span(images);
  const Span coarse = in.span({w.images, w.rows, w.columns, w.channels});
  Decoder::requireFloats({guide, fine, coarse});

  return instruction([=](const Frame& frame) {
    withFloatType(guide.dtype, [&](auto zero) {
      using T = decltype(zero);
      const auto pool = transpose ? poolImage<T, true> : poolImage<T, false>;
      parallelFor(w.images, guide.size > (1 << 15), [&](Index i) {
        pool(w, guide.data<T>(frame) + i * w.imageSize(), fine.data<T>(frame) + i * w.imageSize(),
             coarse.data<T>(frame) + i * w.positions() * w.channels);
      });
    });
  });
}

}  // namespace fsvi
