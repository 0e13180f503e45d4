// Each function reads and checks one instruction, in the layout that devices/native/ writes.
#pragma once

#include "../runtime/program.h"

namespace fsvi {

InstructionPtr decodeMap(Decoder&);
InstructionPtr decodeMatmul(Decoder&);
InstructionPtr decodeCholesky(Decoder&);
InstructionPtr decodeTriangularSolve(Decoder&);
InstructionPtr decodeCholeskyInverse(Decoder&);
InstructionPtr decodeSquaredDistance(Decoder&);
InstructionPtr decodeEigh(Decoder&);
InstructionPtr decodeQr(Decoder&);
InstructionPtr decodeConvolution(Decoder&);
InstructionPtr decodeMaxPool(Decoder&);
InstructionPtr decodeGather(Decoder&);
InstructionPtr decodeScatterAdd(Decoder&);
InstructionPtr decodeScan(Decoder&);

// An instruction that calls `body` with the frame.
template <class Body>
InstructionPtr instruction(Body body) {
  struct Call final : Instruction {
    explicit Call(Body&& f) : body(std::move(f)) {}
    void run(const Frame& frame) override { body(frame); }
    Body body;
  };
  return std::make_unique<Call>(std::move(body));
}

}  // namespace fsvi
