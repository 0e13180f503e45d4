#pragma once

#include <cstdint>

namespace fsvi {

// Why a call stopped. It reaches JavaScript as an Error with these fields.
struct Failure {
  const char* code;
  const char* message;
  int64_t position = 0;
  int64_t limit = 0;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw Failure{"INVALID_PROGRAM", message};
}

}  // namespace fsvi
