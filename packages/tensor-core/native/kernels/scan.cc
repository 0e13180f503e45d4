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
};

class Scan final : public Instruction {
 public:
  explicit Scan(Decoder& in)
      : length_(in.extent()), reverse_(in.words.flag()), body_(in.words, in.depth + 1) {
    arena_ = in.span({ceilDiv(body_.arenaBytes(), 8)});
    require(arena_.dtype == DType::kFloat64, "a loop's arena is too small");
    for (const Buffer& argument : body_.arguments()) {
      Binding binding{
          Binding::Kind(in.words.integer(0, 3)), argument.size * bytesOf(argument.dtype), {}};
      const int spans = binding.kind == Binding::Kind::kCarryIn    ? 3
                        : binding.kind == Binding::Kind::kCarryOut ? 2
                                                                   : 1;
      for (int k = 0; k < spans; ++k) {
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
      const Index left = length_ - 1 - step;
      for (size_t k = 0; k < bindings_.size(); ++k) {
        const auto& [kind, bytes, spans] = bindings_[k];
        const Index which = kind == Binding::Kind::kCarryOut  ? left % 2
                            : kind == Binding::Kind::kCarryIn ? (step ? (left + 1) % 2 : 2)
                                                              : 0;
        const Index row = kind == Binding::Kind::kSliced ? (reverse_ ? left : step) : 0;
        addresses_[k] = spans[which].address(frame) + row * bytes;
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
