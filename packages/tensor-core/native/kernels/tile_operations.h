// Element-wise operations on one tile: a run of elements small enough to stay in the L1 cache.
#pragma once

#include "../runtime/view.h"

namespace fsvi {

constexpr Index kTile = 512;

// Operations work in whole multiples of this many elements, so tiles are padded to it.
constexpr Index kTileStep = kLanes<float>;

// Element i is at data[i & mask]. A mask of 0 repeats one vector: a broadcast number.
struct TileOperand {
  const void* data;
  Index mask;
};

using TileFunction = void (*)(void* result, const TileOperand* operands, Index count);

struct TileOperation {
  const char* name;
  int arity;
  TileFunction byDType[3];  // By the operands' dtype; null where it is not defined.
  int resultDType = -1;     // For casts. Other results have their operands' dtype.
};

const std::vector<TileOperation>& tileOperations();

}  // namespace fsvi
