// A loop: runs a nested program `length` times, moving its arguments between runs.
#include "instructions.h"

namespace fsvi {
namespace {

// What one argument of the body is bound to.
struct Binding {
  enum class Kind {
    kFixed,     // The same memory in every iteration.
    kSliced,    // Row i of a stack in iteration i.
    kCarryIn,   // The initial value, then what the last iteration wrote.
    kCarryOut,  // Two buffers in turn, arranged to end in the first.
  };
  Kind kind;
  Index bytes;
  Span spans[3];

  // A carry alternates between spans 0 and 1. Span 2 holds its initial value.
  int spanCount() const {
    if (kind == Kind::kCarryIn) return 3;
    return kind == Kind::kCarryOut ? 2 : 1;
  }

  // The span to use in iteration `step`, which has `remaining` iterations after it.
  const Span& selectSpan(Index step, Index remaining) const {
    if (kind == Kind::kCarryOut) return spans[remaining % 2];
    if (kind == Kind::kCarryIn) return spans[step == 0 ? 2 : (remaining + 1) % 2];
    return spans[0];
  }
};

class Scan final : public Instruction {
 public:
  explicit Scan(Decoder& in)
      : length_(in.extent()), reverse_(in.words.flag()), body_(in.words, in.depth + 1) {
    arena_ = in.span({ceilDiv(body_.arenaBytes(), 8)});
    require(arena_.dtype == DType::kFloat64, "a loop's arena is too small");
    for (const Buffer& argument : body_.arguments()) {
      Binding binding{Binding::Kind(in.words.integer(0, 3)),
                      argument.size * bytesPerElement(argument.dtype),
                      {}};
      for (int k = 0; k < binding.spanCount(); ++k) {
        binding.spans[k] =
            in.span({binding.kind == Binding::Kind::kSliced ? length_ : 1, argument.size});
        require(binding.spans[k].dtype == argument.dtype, "a loop's operand differs in type");
      }
      bindings_.push_back(binding);
    }
    addresses_.resize(bindings_.size());
  }

  void run(const Frame& frame) override { time(frame, nullptr); }
  Index timers() const override { return body_.timers(); }

  void time(const Frame& frame, double* milliseconds) override {
    for (Index step = 0; step < length_; ++step) {
      const Index remaining = length_ - 1 - step;
      const Index row = reverse_ ? remaining : step;
      for (size_t k = 0; k < bindings_.size(); ++k) {
        const Binding& binding = bindings_[k];
        const Index offset = binding.kind == Binding::Kind::kSliced ? row * binding.bytes : 0;
        addresses_[k] = binding.selectSpan(step, remaining).address(frame) + offset;
      }
      body_.run(addresses_.data(), arena_.address(frame), milliseconds);
    }
  }

 private:
  Index length_;
  bool reverse_;
  Program body_;
  Span arena_;
  std::vector<Binding> bindings_;
  std::vector<char*> addresses_;
};

}  // namespace

InstructionPtr decodeScan(Decoder& in) { return std::make_unique<Scan>(in); }

}  // namespace fsvi
