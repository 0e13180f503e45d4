#pragma once

#include "vector.h"

namespace fsvi {

// Flushes subnormal results to zero on this thread, for the object's lifetime. Adam's moment
// estimates for a dead unit decay to such numbers and stay there, and many x64 processors take a
// hundred cycles over each.
class FlushSubnormals {
 public:
#if defined(__x86_64__)
  explicit FlushSubnormals(bool wanted) : saved_(_mm_getcsr()) {
    if (wanted) _mm_setcsr(saved_ | _MM_FLUSH_ZERO_ON);
  }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_;
#else
  explicit FlushSubnormals(bool) {}
#endif
};

}  // namespace fsvi
