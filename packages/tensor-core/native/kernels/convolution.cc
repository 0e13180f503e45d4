// A convolution and its two transposes, as products with the matrix whose rows are the patches of
// the images. That matrix is never formed: an entry lies at its window's offset plus its tap's.
#include "instructions.h"
#include "packed_product.h"
#include "windows.h"

namespace fsvi {
namespace {

constexpr Index kBlock = 160 * kStripRows;  // Windows in one product.
constexpr Index kMaxParts = 8;
constexpr Index kMaxPartials = 1 << 22;

template <class T>
struct ScatteredMatrix {
  const T* data;
  const Index *rowOffsets, *columnOffsets;

  const T& operator()(Index i, Index j) const { return (data + rowOffsets[i])[columnOffsets[j]]; }
  ScatteredMatrix from(Index i, Index j) const { return {data, rowOffsets + i, columnOffsets + j}; }
};

// Rows may overlap, since a tile adds to them one after another.
template <class T>
struct ScatteredRows {
  T* data;
  const Index* offsets;

  T* operator[](Index i) const { return data + offsets[i]; }
  ScatteredRows from(Index i, Index j) const { return {data + j, offsets + i}; }
};

class Convolution final : public Instruction {
 public:
  explicit Convolution(Decoder& in)
      : result_(Role(in.words.integer(0, 2))),
        groups_(in.extent()),
        geometry_(in),
        filters_(in.extent()),
        input_(in.span(
            {groups_, geometry_.images, geometry_.height, geometry_.width, geometry_.channels})),
        filter_(in.span({groups_, geometry_.sizeY, geometry_.sizeX, geometry_.channels, filters_})),
        output_(in.span({groups_, geometry_.images, geometry_.rows, geometry_.columns, filters_})),
        rowTaps_(geometry_.sizeX * geometry_.channels),
        taps_(geometry_.sizeY * rowTaps_),
        windowCount_(geometry_.images * geometry_.positions()),
        inParallel_(double(output_.size) * taps_ > kParallelWork) {
    Decoder::requireFloats({input_, filter_, output_});
  }

  void run(const Frame& frame) override {
    tapOffsets_.resize(taps_);
    for (Index t = 0; t < taps_; ++t)
      tapOffsets_[t] = t / rowTaps_ * geometry_.width * geometry_.channels + t % rowTaps_;
    withFloatType(input_.dtype, [&](auto zero) {
      using T = decltype(zero);
      T* x = input_.data<T>(frame);
      T* w = filter_.data<T>(frame);
      T* y = output_.data<T>(frame);
      if (result_ == Role::kOutput) computeOutput(x, w, y);
      if (result_ == Role::kInput) computeInput(x, w, y);
      if (result_ == Role::kFilter) computeFilter(x, w, y);
    });
  }

 private:
  enum class Role { kInput, kFilter, kOutput };

  // Calls f(first, count, offsets) on blocks of the windows from `begin` to `end`.
  template <class F>
  void forEachBlock(Index begin, Index end, F f) const {
    Index offsets[kBlock];
    for (Index first = begin; first < end; first += kBlock) {
      const Index count = std::min(kBlock, end - first);
      geometry_.forEach(first, count, [&](Index k, Index offset) { offsets[k] = offset; });
      f(first, count, offsets);
    }
  }

  // Calls f(group, begin, end) in parallel on ranges of `length` windows within each group.
  template <class F>
  void forEachRange(Index length, F f) const {
    const Index parts = ceilDiv(windowCount_, length);
    parallelFor(groups_ * parts, inParallel_, [&](Index task) {
      const Index group = task / parts;
      const Index begin = group * windowCount_ + task % parts * length;
      f(group, begin, std::min(begin + length, (group + 1) * windowCount_));
    });
  }

  template <class T>
  void computeOutput(const T* x, const T* w, T* y) const {
    const Index length =
        ceilDiv(windowCount_, roundUp(ceilDiv(windowCount_, kBlock), threadCount()));
    forEachRange(roundUp(length, kStripRows), [&](Index group, Index begin, Index end) {
      forEachBlock(begin, end, [&](Index first, Index count, const Index* offsets) {
        multiplyPacked<T>(count, filters_, taps_,
                          ScatteredMatrix<T>{x, offsets, tapOffsets_.data()},
                          {w + group * taps_ * filters_, filters_, 1},
                          Rows<T>{y + first * filters_, filters_}, Update::kSet, count);
      });
    });
  }

  // Windows overlap within an image, so a task takes whole images.
  template <class T>
  void computeInput(T* x, const T* w, const T* y) const {
    const Index images =
        std::clamp<Index>(kBlock / geometry_.positions(), 1, ceilDiv(geometry_.images, 2));
    forEachRange(images * geometry_.positions(), [&](Index group, Index begin, Index end) {
      std::fill(x + begin / geometry_.positions() * geometry_.imageSize(),
                x + end / geometry_.positions() * geometry_.imageSize(), T(0));
      forEachBlock(begin, end, [&](Index first, Index count, const Index* offsets) {
        for (Index tap = 0; tap < taps_; tap += rowTaps_) {
          multiplyPacked<T>(count, rowTaps_, filters_, Matrix<T>{y + first * filters_, filters_, 1},
                            {w + (group * taps_ + tap) * filters_, 1, filters_},
                            ScatteredRows<T>{x + tapOffsets_[tap], offsets}, Update::kAdd, count);
        }
      });
    });
  }

  // The sum over windows is split by shape alone, so it rounds alike on any number of threads.
  template <class T>
  void computeFilter(const T* x, T* w, const T* y) {
    const Index maxParts =
        std::min({kMaxParts / groups_, kMaxPartials / filter_.size, windowCount_ / 128});
    const Index length = ceilDiv(windowCount_, std::max<Index>(maxParts, 1));
    const Index extraParts = ceilDiv(windowCount_, length) - 1;
    static thread_local Scratch scratch;
    T* partials = scratch.reserve<T>(extraParts * filter_.size);
    forEachRange(length, [&](Index group, Index begin, Index end) {
      const Index part = begin % windowCount_ / length;
      T* to = (part ? partials + (part - 1) * filter_.size : w) + group * taps_ * filters_;
      forEachBlock(begin, end, [&](Index first, Index count, const Index* offsets) {
        multiplyPacked<T>(taps_, filters_, count,
                          ScatteredMatrix<T>{x, tapOffsets_.data(), offsets},
                          {y + first * filters_, filters_, 1}, Rows<T>{to, filters_},
                          first == begin ? Update::kSet : Update::kAdd, taps_);
      });
    });
    for (Index part = 0; part < extraParts; ++part) {
      for (Index i = 0; i < filter_.size; ++i) w[i] += partials[part * filter_.size + i];
    }
  }

  const Role result_;
  const Index groups_;
  const Windows geometry_;
  const Index filters_;
  const Span input_, filter_, output_;
  const Index rowTaps_;  // The taps in one row of a window, which are consecutive in the image.
  const Index taps_, windowCount_;
  const bool inParallel_;
  std::vector<Index> tapOffsets_;
};

}  // namespace

InstructionPtr decodeConvolution(Decoder& in) { return std::make_unique<Convolution>(in); }

}  // namespace fsvi
