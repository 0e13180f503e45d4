#pragma once

#include "matrix.h"

namespace fsvi {

struct GemmMode {
  bool subtract = false;   // C -= A B, in place of C = A B.
  bool upperOnly = false;  // Entries below C's diagonal may be left with any value.
};

// The product of A (m x k) and B (k x n). Each entry is summed in the same order on any number of
// threads.
template <class T>
void gemm(Index m, Index n, Index k, Matrix<T> a, Matrix<T> b, Rows<T> c, GemmMode mode = {});

}  // namespace fsvi
