// Elementary functions on whole vectors, to a few units in the last place. Each reduces its
// argument to a short interval and sums a Taylor series there.
#pragma once

#include <array>
#include <limits>

#include "vector.h"

namespace fsvi {

template <class T>
class Math {
  using V = Vec<T>;
  using Word = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
  using Limits = std::numeric_limits<T>;

  static constexpr bool kSingle = sizeof(T) == 4;
  static constexpr int kMantissa = Limits::digits - 1;
  static constexpr int kBias = Limits::max_exponent - 1;
  static constexpr Word kSign = Word(1) << (8 * sizeof(T) - 1);
  static constexpr T kWhole = T(Word(1) << kMantissa);  // From here up every number is whole.
  static constexpr T kRounder = T(1.5) * kWhole;  // Adding it leaves the integer in the low bits.
  static constexpr T kInfinity = Limits::infinity();
  // ln 2 in two parts, the first short enough that its multiples are exact.
  static constexpr T kLn2High = T(45426.0 / 65536);
  static constexpr T kLn2Low = T(1.4286068203094172321e-6);

 public:
  static FSVI_INLINE V abs(V x) { return V(Bits<T>(x) & ~kSign); }

  static FSVI_INLINE V floor(V x) {
    V nearest = copySign(x, (abs(x) + kWhole) - kWhole);
    return abs(x) < kWhole ? (nearest > x ? nearest - 1 : nearest) : x;
  }

  static FSVI_INLINE V exp(V x) {
    V n;
    V fraction = reducedExpm1(x, n);
    return timesPowerOfTwo(fraction + 1, n);
  }

  static FSVI_INLINE V expm1(V x) {
    V n;
    V fraction = reducedExpm1(x < -50 ? splat<T>(-50) : x, n);
    V scale = powerOfTwo(n);
    return n > 60 ? timesPowerOfTwo(fraction + 1, n) : scale * fraction + (scale - 1);
  }

  static FSVI_INLINE V tanh(V x) {
    V n;
    V fraction = reducedExpm1(abs(x) > 20 ? splat<T>(40) : 2 * abs(x), n);
    V scale = powerOfTwo(n);
    V expMinusOne = scale * fraction + (scale - 1);
    return copySign(x, expMinusOne / (expMinusOne + 2));
  }

  static FSVI_INLINE V log(V x) {
    auto subnormal = x < Limits::min();
    Bits<T> bits = Bits<T>(subnormal ? x * kWhole : x);
    V exponent = V((bits >> kMantissa) | Bits<T>(splat(kWhole))) - (kWhole + kBias);
    V m = V((bits & ((Word(1) << kMantissa) - 1)) | Bits<T>(splat<T>(1)));
    auto high = m > T(1.4142135623730951);
    exponent = high ? exponent + 1 : exponent;
    exponent = subnormal ? exponent - kMantissa : exponent;
    V f = (high ? m * T(0.5) : m) - 1;
    V s = f / (f + 2);
    V s2 = s * s;
    // log(1 + f) = 2 atanh(s) = f - s (f - 2 s^2 (1/3 + s^2/5 + ...)).
    static constexpr auto series = table<kSingle ? 4 : 10>([](int k) { return 2.0 / (2 * k + 3); });
    V result = exponent * kLn2High + (f - (s * (f - s2 * horner(series, s2)) - exponent * kLn2Low));
    V special = x == 0 ? splat(-kInfinity) : (x < 0 ? splat(Limits::quiet_NaN()) : x);
    return (x > 0) & (x < kInfinity) ? result : special;
  }

  static FSVI_INLINE V log1p(V x) {
    V u = x + 1;
    V roundingError = (x - (u - 1)) / u;
    return log(u) + ((u > 0) & (u < kInfinity) ? roundingError : V{});
  }

  static FSVI_INLINE V sin(V x) { return sineAfterQuarterTurns<0>(x); }
  static FSVI_INLINE V cos(V x) { return sineAfterQuarterTurns<1>(x); }

 private:
  static constexpr double factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }

  template <int N, class F>
  static constexpr std::array<T, N> table(F coefficient) {
    std::array<T, N> values{};
    for (int k = 0; k < N; ++k) values[k] = T(coefficient(k));
    return values;
  }

  template <size_t N>
  static FSVI_INLINE V horner(const std::array<T, N>& coefficients, V x) {
    V total = splat(coefficients[N - 1]);
#pragma GCC unroll 16
    for (int k = int(N) - 2; k >= 0; --k) total = total * x + coefficients[k];
    return total;
  }

  static FSVI_INLINE V copySign(V x, V size) { return V(Bits<T>(size) | (Bits<T>(x) & kSign)); }
  static FSVI_INLINE V nearest(V x) { return (x + kRounder) - kRounder; }
  static FSVI_INLINE V powerOfTwo(V n) { return V(Bits<T>(n + (kRounder + kBias)) << kMantissa); }

  // In two factors, so that results overflow and become subnormal where they should.
  static FSVI_INLINE V timesPowerOfTwo(V x, V n) {
    V half = nearest(n * T(0.5));
    return x * powerOfTwo(half) * powerOfTwo(n - half);
  }

  // Splits x into n ln 2 + r and returns e^r - 1.
  static FSVI_INLINE V reducedExpm1(V x, V& n) {
    constexpr T limit = kSingle ? 110 : 760;
    x = x > limit ? splat(limit) : (x < -limit ? splat(-limit) : x);
    n = nearest(x * T(1.4426950408889634));
    V r = (x - n * kLn2High) - n * kLn2Low;
    static constexpr auto series =
        table<kSingle ? 6 : 12>([](int k) { return 1 / factorial(k + 2); });
    return r + r * r * horner(series, r);
  }

  template <int Turns>
  static FSVI_INLINE V sineAfterQuarterTurns(V x) {
    // pi/2 in three parts, whose multiples are exact up to `limit`.
    constexpr T first = T(kSingle ? 1.5703125 : 1.57079632673412561417);
    constexpr T second = T(kSingle ? 4.837512969970703125e-4 : 6.07710050630396597660e-11);
    constexpr T third = T(kSingle ? 7.54978995489188216e-8 : 2.02226624879595063154e-21);
    constexpr T limit = kSingle ? 4e3 : 1e6;
    static constexpr auto odd =
        table<kSingle ? 4 : 8>([](int k) { return (k % 2 ? 1 : -1) / factorial(2 * k + 3); });
    static constexpr auto even =
        table<kSingle ? 5 : 8>([](int k) { return (k % 2 ? 1 : -1) / factorial(2 * k + 2); });

    V shifted = x * T(0.6366197723675814) + kRounder;
    V n = shifted - kRounder;
    V r = ((x - n * first) - n * second) - n * third;
    V r2 = r * r;
    Bits<T> quadrant = Bits<T>(shifted) + Turns;
    V value = (quadrant & 1) != 0 ? 1 + r2 * horner(even, r2) : r + r * r2 * horner(odd, r2);
    value = (quadrant & 2) != 0 ? -value : value;

    if (anyLane(abs(x) > limit)) {
      for (int i = 0; i < kLanes<T>; ++i) {
        if (std::abs(x[i]) > limit) value[i] = Turns ? std::cos(x[i]) : std::sin(x[i]);
      }
    }
    return value;
  }
};

}  // namespace fsvi
