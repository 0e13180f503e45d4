// Fused element-wise work and reductions: a short register program, run tile by tile.
#include <limits>

#include "../runtime/scratch.h"
#include "../runtime/thread_pool.h"
#include "../simd/subnormals.h"
#include "instructions.h"
#include "strided.h"
#include "tile_operations.h"

namespace fsvi {
namespace {

constexpr Index kMaxRegisters = 4096;
constexpr Index kRegisterBytes = kTile * 8 + kCacheLine;
constexpr Index kMaxChunks = 32;
constexpr Index kChunkWork = 1 << 16;  // Elements times steps.
constexpr Index kParallelMapWork = 1 << 19;
constexpr Index kMaxPartialSums = 1 << 19;  // Elements, over all chunks of one reduction.

enum class Kind { kLoad, kIndex, kApply, kStore, kSum, kMax };

struct Step {
  Kind kind;
  DType dtype;
  int target = 0;  // The register written, or for stores and reductions the one read.
  int operands[3] = {};
  TileFunction function = nullptr;
  View view;
  Layout layout;
  bool writesThrough = false;  // The next step stores this result contiguously.
  Index partials = -1;         // Byte offset of per-chunk results, if chunks share addresses.

  bool reduces() const { return kind == Kind::kSum || kind == Kind::kMax; }
};

// Calls f with the element type and the combining function of a store or reduction.
template <class F>
void withCombiner(const Step& step, F f) {
  if (step.kind == Kind::kStore) {
    withElementType(step.dtype, [&](auto zero) { f(zero, Overwrite{}); });
  } else if (step.kind == Kind::kSum) {
    withElementType(step.dtype, [&](auto zero) { f(zero, Sum{}); });
  } else if (step.dtype == DType::kInt32) {
    f(int32_t(INT32_MIN), Max{});
  } else {
    withFloatType(step.dtype,
                  [&](auto zero) { f(-std::numeric_limits<decltype(zero)>::infinity(), Max{}); });
  }
}

void resetReduction(const Step& step, char* results) {
  withCombiner(step, [&](auto identity, auto) {
    std::fill_n(reinterpret_cast<decltype(identity)*>(results), step.view.size, identity);
  });
}

class Map final : public Instruction {
 public:
  explicit Map(Decoder& in) : shape_(in.shape()), size_(sizeOf(shape_)) {
    registers_ = in.words.integer(1, kMaxRegisters);
    std::vector<int> dtypes(registers_, -1);
    for (Index n = in.words.count(); n > 0; --n) steps_.push_back(readStep(in, dtypes));
    for (size_t i = 1; i < steps_.size(); ++i) {
      Step& previous = steps_[i - 1];
      const Step& step = steps_[i];
      previous.writesThrough = previous.kind == Kind::kApply && step.kind == Kind::kStore &&
                               step.target == previous.target && step.layout.contiguous();
    }
    planChunks();
    flushesSubnormals_ = std::none_of(steps_.begin(), steps_.end(), [](const Step& step) {
      return step.dtype == DType::kFloat64;
    });
  }

  void run(const Frame& frame) override {
    static thread_local Scratch scratch;
    char* partials = partialBytes_ ? scratch.reserve<char>(partialBytes_ * chunks_) : nullptr;
    for (const Step& step : steps_) {
      if (step.reduces()) resetReduction(step, step.view.address(frame));
    }
    parallelFor(chunks_, size_ * Index(steps_.size()) > kParallelMapWork,
                [&](Index chunk) { runChunk(frame, chunk, partials + chunk * partialBytes_); });
    for (Index chunk = 0; partials && chunk < chunks_; ++chunk)
      mergePartials(frame, partials + chunk * partialBytes_);
  }

 private:
  Step readStep(Decoder& in, std::vector<int>& dtypes) const {
    auto readRegister = [&] { return int(in.words.integer(0, registers_ - 1)); };
    Step step;
    step.kind = Kind(in.words.integer(0, int(Kind::kMax)));
    step.target = readRegister();
    if (step.kind == Kind::kIndex) {
      step.dtype = DType::kInt32;
    } else if (step.kind == Kind::kApply) {
      const auto& operation = tileOperations()[in.words.integer(0, tileOperations().size() - 1)];
      for (int k = 0; k < operation.arity; ++k) step.operands[k] = readRegister();
      const int dtype = dtypes[step.operands[0]];
      for (int k = 0; k < operation.arity; ++k) {
        require(dtype >= 0 && dtypes[step.operands[k]] == dtype, "operands differ in type");
        require(step.operands[k] != step.target, "a result overwrites its operand");
      }
      step.function = operation.byDType[dtype];
      require(step.function, "an operation is not defined for its type");
      step.dtype = DType(operation.resultDType < 0 ? dtype : operation.resultDType);
    } else {
      step.view = in.view(shape_);
      step.layout = Layout(shape_, step.view.strides);
      step.dtype = step.view.dtype;
      require(step.kind == Kind::kLoad || dtypes[step.target] == int(step.dtype),
              "a store differs in type from its value");
    }
    dtypes[step.target] = int(step.dtype);
    return step;
  }

  // Chunks depend on shapes alone, so sums round the same way on any number of threads.
  void planChunks() {
    Index chunks = std::clamp<Index>(size_ * Index(steps_.size()) / kChunkWork, 1, kMaxChunks);
    Index unit = kTile;
    auto needsPartials = [&](const Step& step) {
      return step.reduces() && !shape_.empty() && step.view.strides[0] == 0;
    };
    for (const Step& step : steps_) {
      if (step.reduces() && shape_.size() > 1) unit = size_ / shape_[0];
      if (needsPartials(step))
        chunks = std::clamp<Index>(kMaxPartialSums / step.view.size, 1, chunks);
    }
    chunkSize_ = roundUp(ceilDiv(size_, chunks), unit);
    chunks_ = ceilDiv(size_, chunkSize_);
    for (Step& step : steps_) {
      if (chunks_ == 1 || !needsPartials(step)) continue;
      step.partials = partialBytes_;
      partialBytes_ += roundUp(step.view.size * bytesPerElement(step.dtype), kCacheLine);
    }
  }

  void runChunk(const Frame& frame, Index chunk, char* partials) const {
    static thread_local Scratch scratch;
    const FlushSubnormals flush(flushesSubnormals_);
    char* storage = scratch.reserve<char>(registers_ * (kRegisterBytes + sizeof(TileOperand)));
    auto* values = reinterpret_cast<TileOperand*>(storage + registers_ * kRegisterBytes);
    for (const Step& step : steps_) {
      if (step.partials >= 0) resetReduction(step, partials + step.partials);
    }
    const Index end = std::min(size_, (chunk + 1) * chunkSize_);
    for (Index start = chunk * chunkSize_; start < end; start += kTile) {
      const Index count = std::min(kTile, end - start);
      // With whole vectors, no operation reads or writes past the tile.
      const bool whole = count % kTileStep == 0;
      for (const Step* step = steps_.data(); step != steps_.data() + steps_.size(); ++step) {
        char* tile = storage + step->target * kRegisterBytes;
        TileOperand& value = values[step->target];
        if (step->kind == Kind::kApply) {
          const TileOperand operands[] = {values[step->operands[0]], values[step->operands[1]],
                                          values[step->operands[2]]};
          const TileFunction function = step->function;
          if (step->writesThrough && whole) {
            ++step;
            tile = step->view.address(frame) + start * bytesPerElement(step->dtype);
          }
          function(tile, operands, count);
          value = {tile, -1};
        } else if (step->kind == Kind::kLoad) {
          value = loadTile(*step, step->view.address(frame), start, count, whole, tile);
        } else if (step->kind == Kind::kIndex) {
          for (Index i = 0; i < count; ++i)
            reinterpret_cast<int32_t*>(tile)[i] = int32_t(start + i);
          value = {tile, -1};
        } else {
          char* to = step->partials >= 0 ? partials + step->partials : step->view.address(frame);
          storeTile(*step, to, start, count, value, tile);
        }
      }
    }
  }

  static TileOperand loadTile(const Step& step, const char* from, Index start, Index count,
                              bool whole, char* tile) {
    if (whole && step.layout.contiguous()) return {from + start * bytesPerElement(step.dtype), -1};
    const bool uniform = step.layout.uniform();
    withElementType(step.dtype, [&](auto zero) {
      using T = decltype(zero);
      if (uniform) {
        std::fill_n(reinterpret_cast<T*>(tile), kTileStep, *reinterpret_cast<const T*>(from));
      } else {
        readTile(step.layout, reinterpret_cast<const T*>(from), start, count,
                 reinterpret_cast<T*>(tile));
      }
    });
    return {tile, uniform ? 0 : -1};
  }

  static void storeTile(const Step& step, char* to, Index start, Index count, TileOperand value,
                        char* tile) {
    withCombiner(step, [&](auto identity, auto combine) {
      using T = decltype(identity);
      const T* from = static_cast<const T*>(value.data);
      if (value.mask == 0) std::fill_n(reinterpret_cast<T*>(tile), count, T(*from));
      writeTile(step.layout, reinterpret_cast<T*>(to), start, count, from, combine);
    });
  }

  void mergePartials(const Frame& frame, const char* partials) const {
    for (const Step& step : steps_) {
      if (step.partials < 0) continue;
      withCombiner(step, [&](auto identity, auto combine) {
        using T = decltype(identity);
        const T* from = reinterpret_cast<const T*>(partials + step.partials);
        T* to = step.view.data<T>(frame);
        for (Index i = 0; i < step.view.size; ++i) to[i] = combine(to[i], from[i]);
      });
    }
  }

  Shape shape_;
  Index size_;
  Index registers_;
  Index chunks_;
  Index chunkSize_;
  Index partialBytes_ = 0;
  bool flushesSubnormals_;
  std::vector<Step> steps_;
};

}  // namespace

InstructionPtr decodeMap(Decoder& in) { return std::make_unique<Map>(in); }

}  // namespace fsvi
