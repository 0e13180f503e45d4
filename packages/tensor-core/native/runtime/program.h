#pragma once

#include <memory>

#include "decoder.h"

namespace fsvi {

class Instruction {
 public:
  virtual ~Instruction() = default;
  virtual void run(const Frame& frame) = 0;

  // Runs, and adds the time taken to its timers. A loop has those of its body.
  virtual void time(const Frame& frame, double* milliseconds);
  virtual Index timers() const { return 1; }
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
  Index timers() const { return timers_; }

  // `milliseconds` is null, or has an entry for each timer.
  void run(char* const* arguments, char* arena, double* milliseconds);

 private:
  Buffer readBuffer(Words& words);

  Index arenaBytes_;
  Index timers_ = 0;
  std::vector<Buffer> buffers_, arguments_;
  std::vector<InstructionPtr> instructions_;
  Frame frame_;
};

}  // namespace fsvi
