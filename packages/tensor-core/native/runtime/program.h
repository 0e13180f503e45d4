#pragma once

#include <memory>

#include "decoder.h"

namespace fsvi {

class Instruction {
 public:
  virtual ~Instruction() = default;
  virtual void run(const Frame& frame) = 0;
};

using InstructionPtr = std::unique_ptr<Instruction>;

// Instruction names, in the order of their codes.
std::vector<const char*> instructionNames();

// A checked list of instructions. It owns no tensor memory: each run is lent its arguments (inputs
// and outputs alike) and an arena for intermediate values.
class Program {
 public:
  explicit Program(Words& words, int depth = 0);

  const std::vector<Buffer>& arguments() const { return arguments_; }
  Index arenaBytes() const { return arenaBytes_; }

  void run(char* const* arguments, char* arena);

 private:
  Buffer readBuffer(Words& words);

  Index arenaBytes_;
  std::vector<Buffer> buffers_, arguments_;
  std::vector<InstructionPtr> instructions_;
  Frame frame_;
};

}  // namespace fsvi
