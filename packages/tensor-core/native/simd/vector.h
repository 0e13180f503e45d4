// One vector type per element type, as wide as the instruction set this build targets.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#define FSVI_INLINE inline __attribute__((always_inline))

namespace fsvi {

using Index = int64_t;

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class T>
struct VectorOf {
  typedef T type __attribute__((vector_size(kVectorBytes)));
};

template <class T>
using Vec = typename VectorOf<T>::type;

template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

// The unsigned integer vector with the lanes of Vec<T>.
template <class T>
using Bits = Vec<std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>>;

template <class T>
FSVI_INLINE Vec<T> load(const T* from) {
  Vec<T> v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class T>
FSVI_INLINE void store(T* to, Vec<T> v) {
  std::memcpy(to, &v, sizeof v);
}

// Only the first `count` lanes, from 1 to all, touch memory. The others load as zeros.
template <class T>
FSVI_INLINE Vec<T> loadFirst(const T* from, Index count) {
#if defined(__AVX512F__)
  const unsigned mask = (1u << count) - 1;
  if constexpr (sizeof(T) == 4) return Vec<T>(_mm512_maskz_loadu_epi32(mask, from));
  if constexpr (sizeof(T) == 8) return Vec<T>(_mm512_maskz_loadu_epi64(mask, from));
#else
  if (count == kLanes<T>) return load(from);
  Vec<T> v{};
  for (Index i = 0; i < count; ++i) v[i] = from[i];
  return v;
#endif
}

template <class T>
FSVI_INLINE void storeFirst(T* to, Vec<T> v, Index count) {
#if defined(__AVX512F__)
  const unsigned mask = (1u << count) - 1;
  if constexpr (sizeof(T) == 4) _mm512_mask_storeu_epi32(to, mask, __m512i(v));
  if constexpr (sizeof(T) == 8) _mm512_mask_storeu_epi64(to, mask, __m512i(v));
#else
  if (count == kLanes<T>) return store(to, v);
  for (Index i = 0; i < count; ++i) to[i] = v[i];
#endif
}

template <class T>
FSVI_INLINE Vec<T> splat(T value) {
  return value - Vec<T>{};  // Subtracting zero is a no-op even for -0, so this is one broadcast.
}

template <class T>
FSVI_INLINE T laneSum(Vec<T> v) {
  T total = 0;
  for (int i = 0; i < kLanes<T>; ++i) total += v[i];
  return total;
}

// Whether any lane of a comparison's result is set.
template <class Mask>
FSVI_INLINE bool anyLane(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask)) != 0;
#elif defined(__AVX2__)
  return !_mm256_testz_si256(__m256i(mask), __m256i(mask));
#else
  const auto halves = Vec<uint64_t>(mask);
  return (halves[0] | halves[1]) != 0;
#endif
}

template <class T>
FSVI_INLINE Vec<T> squareRoot(Vec<T> v) {
  [[maybe_unused]] constexpr bool single = sizeof(T) == 4;
#if defined(__AVX512F__)
  if constexpr (single) return _mm512_maskz_sqrt_ps(0xffff, v);
  if constexpr (!single) return _mm512_maskz_sqrt_pd(0xff, v);
#elif defined(__AVX2__)
  if constexpr (single) return _mm256_sqrt_ps(v);
  if constexpr (!single) return _mm256_sqrt_pd(v);
#else
  for (int i = 0; i < kLanes<T>; ++i) v[i] = std::sqrt(v[i]);
  return v;
#endif
}

constexpr Index ceilDiv(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index roundUp(Index a, Index multiple) { return ceilDiv(a, multiple) * multiple; }

}  // namespace fsvi
