// Reads an encoded program. Everything is checked here, once, so kernels can trust their operands.
#pragma once

#include <initializer_list>

#include "failure.h"
#include "view.h"

namespace fsvi {

struct Buffer {
  enum class Home { kArgument, kArena, kLiteral };
  DType dtype;
  Index size;
  Home home;
  Index place;  // The argument's position, or the byte offset in the arena.
  union {
    float f32;
    double f64;
    int32_t i32;
  } literal;
};

class Words {
 public:
  Words(const double* words, size_t count) : next_(words), end_(words + count) {}

  double number() {
    require(next_ != end_, "the program ends early");
    return *next_++;
  }

  Index integer(Index minimum, Index maximum) {
    double value = number();
    require(value >= minimum && value <= maximum && value == std::floor(value),
            "a field is out of range");
    return Index(value);
  }

  // The length of a list that follows, which cannot exceed what is left to read.
  Index count() { return integer(0, end_ - next_); }
  bool flag() { return integer(0, 1); }
  DType dtype() { return DType(integer(0, 2)); }
  bool done() const { return next_ == end_; }

 private:
  const double *next_, *end_;
};

// Reads the operands of one program's instructions.
class Decoder {
 public:
  Decoder(Words& source, const std::vector<Buffer>& buffers, int nesting)
      : words(source), depth(nesting), buffers_(buffers) {}

  Index extent() { return words.integer(1, kMaxElements); }

  Shape shape() {
    Shape extents(words.integer(0, kMaxRank));
    for (Index& value : extents) value = extent();
    checkSize(extents);
    return extents;
  }

  Span span(const Shape& shape) {
    Span span = start();
    span.size = checkSize(shape);
    requireInside(span);
    return span;
  }

  View view(const Shape& shape) {
    checkSize(shape);
    View view{start(), {}};
    view.size = 1;
    for (Index extent : shape) {
      view.strides.push_back(words.integer(0, kMaxElements));
      view.size += view.strides.back() * (extent - 1);
      requireInside(view);
    }
    requireInside(view);
    return view;
  }

  static void requireFloats(std::initializer_list<Span> operands) {
    for (const Span& operand : operands) {
      require(operand.dtype == operands.begin()->dtype && operand.dtype != DType::kInt32,
              "operands must inParallel one floating-point type");
    }
  }

  Words& words;
  const int depth;

 private:
  static Index checkSize(const Shape& shape) {
    Index size = 1;
    for (Index extent : shape) {
      size *= extent;
      require(size <= kMaxElements, "a tensor is too large");
    }
    return size;
  }

  Span start() {
    int buffer = int(words.integer(0, Index(buffers_.size()) - 1));
    return {buffer, buffers_[buffer].dtype, words.integer(0, kMaxElements), 0};
  }

  void requireInside(const Span& span) const {
    require(span.offset + span.size <= buffers_[span.buffer].size, "an operand leaves its buffer");
  }

  const std::vector<Buffer>& buffers_;
};

}  // namespace fsvi
