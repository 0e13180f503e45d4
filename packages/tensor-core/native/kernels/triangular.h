#pragma once

#include "matrix.h"

namespace fsvi {

// Overwrites B (n x columns) with the solution of L X = B. Reads only L's lower triangle.
template <class T>
void solveLower(Index n, Index columns, Matrix<T> l, Rows<T> b);

// Where a recursive factorisation or solve divides n rows.
constexpr Index splitPoint(Index n) { return roundUp(n / 2, n > 96 ? 48 : 8); }

}  // namespace fsvi
