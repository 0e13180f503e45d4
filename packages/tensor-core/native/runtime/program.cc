#include "program.h"

#include <chrono>
#include <iterator>

#include "../kernels/instructions.h"

namespace fsvi {
namespace {

constexpr int kMaxDepth = 32;
constexpr Index kMaxArenaBytes = Index(1) << 40;

constexpr struct {
  const char* name;
  InstructionPtr (*decode)(Decoder&);
} kInstructions[] = {
    {"map", decodeMap},
    {"matmul", decodeMatmul},
    {"cholesky", decodeCholesky},
    {"triangularSolve", decodeTriangularSolve},
    {"choleskyInverse", decodeCholeskyInverse},
    {"squaredDistance", decodeSquaredDistance},
    {"eigh", decodeEigh},
    {"qr", decodeQr},
    {"convolution", decodeConvolution},
    {"maxPool", decodeMaxPool},
    {"gather", decodeGather},
    {"scatterAdd", decodeScatterAdd},
    {"scan", decodeScan},
};

}  // namespace

std::vector<const char*> instructionNames() {
  std::vector<const char*> names;
  for (const auto& instruction : kInstructions) names.push_back(instruction.name);
  return names;
}

Program::Program(Words& words, int depth) : arenaBytes_(words.integer(0, kMaxArenaBytes)) {
  require(depth <= kMaxDepth, "loops are nested too deeply");
  for (Index n = words.count(); n > 0; --n) buffers_.push_back(readBuffer(words));
  frame_.resize(buffers_.size());
  Decoder decoder(words, buffers_, depth);
  for (Index n = words.count(); n > 0; --n) {
    Index code = words.integer(0, std::size(kInstructions) - 1);
    instructions_.push_back(kInstructions[code].decode(decoder));
    timers_ += instructions_.back()->timers();
  }
}

Buffer Program::readBuffer(Words& words) {
  Buffer buffer{
      words.dtype(), words.integer(0, kMaxElements), Buffer::Home(words.integer(0, 2)), 0, {}};
  switch (buffer.home) {
    case Buffer::Home::kArgument:
      buffer.place = arguments_.size();
      arguments_.push_back(buffer);
      break;
    case Buffer::Home::kArena:
      buffer.place = words.integer(0, arenaBytes_ - buffer.size * bytesPerElement(buffer.dtype));
      require(buffer.place % 8 == 0, "a buffer is misaligned");
      break;
    case Buffer::Home::kLiteral:
      require(buffer.size == 1, "a literal holds one number");
      if (buffer.dtype == DType::kFloat32) buffer.literal.f32 = float(words.number());
      if (buffer.dtype == DType::kFloat64) buffer.literal.f64 = words.number();
      if (buffer.dtype == DType::kInt32)
        buffer.literal.i32 = int32_t(words.integer(INT32_MIN, INT32_MAX));
      break;
  }
  return buffer;
}

void Program::run(char* const* arguments, char* arena, double* milliseconds) {
  for (size_t i = 0; i < buffers_.size(); ++i) {
    Buffer& buffer = buffers_[i];
    if (buffer.home == Buffer::Home::kArena) {
      frame_[i] = arena + buffer.place;
    } else if (buffer.home == Buffer::Home::kArgument) {
      frame_[i] = arguments[buffer.place];
    } else {
      frame_[i] = reinterpret_cast<char*>(&buffer.literal);
    }
  }
  for (auto& instruction : instructions_) {
    if (milliseconds) {
      instruction->time(frame_, milliseconds);
      milliseconds += instruction->timers();
    } else {
      instruction->run(frame_);
    }
  }
}

void Instruction::time(const Frame& frame, double* milliseconds) {
  using Clock = std::chrono::steady_clock;
  const auto start = Clock::now();
  run(frame);
  *milliseconds += std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

}  // namespace fsvi
