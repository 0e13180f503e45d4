// Reading and adding rows by index.
#include <algorithm>

#include "instructions.h"

namespace fsvi {
namespace {

// A table of rows x width, and `count` indices that pair its rows with those of a selection.
struct IndexedOperands {
  explicit IndexedOperands(Decoder& in)
      : rows(in.extent()),
        width(in.extent()),
        count(in.extent()),
        indices(in.span({count})),
        table(in.span({rows, width})),
        selection(in.span({count, width})) {
    require(indices.dtype == DType::kInt32 && table.dtype == selection.dtype,
            "operands differ in type");
  }

  // Read once, so that the value checked is the value used even if memory is shared.
  Index row(const Frame& frame, Index i) const {
    const Index index = indices.data<const volatile int32_t>(frame)[i];
    if (index < 0 || index >= rows) throw Failure{"INDEX", "an index is out of range", index, rows};
    return index;
  }

  Index rows, width, count;
  Span indices, table, selection;
};

}  // namespace

InstructionPtr decodeGather(Decoder& in) {
  return instruction([op = IndexedOperands(in)](const Frame& frame) {
    const Index bytes = op.width * bytesPerElement(op.table.dtype);
    const char* from = op.table.address(frame);
    char* to = op.selection.address(frame);
    for (Index i = 0; i < op.count; ++i)
      std::memmove(to + i * bytes, from + op.row(frame, i) * bytes, bytes);
  });
}

InstructionPtr decodeScatterAdd(Decoder& in) {
  return instruction([op = IndexedOperands(in)](const Frame& frame) {
    withElementType(op.table.dtype, [&](auto zero) {
      using T = decltype(zero);
      std::fill_n(op.table.data<T>(frame), op.table.size, zero);
      for (Index i = 0; i < op.count; ++i) {
        const T* from = op.selection.data<T>(frame) + i * op.width;
        T* to = op.table.data<T>(frame) + op.row(frame, i) * op.width;
        for (Index j = 0; j < op.width; ++j) to[j] += from[j];
      }
    });
  });
}

}  // namespace fsvi
