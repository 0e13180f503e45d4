#include "tile_operations.h"

#include "../simd/math.h"

namespace fsvi {
namespace {

template <class T, int Arity, class Op>
void applyToTile(void* result, const TileOperand* operands, Index count) {
  const TileOperand a = operands[0];
  const TileOperand b = operands[Arity > 1];
  const TileOperand c = operands[Arity - 1];
  for (Index i = 0; i < count; i += kLanes<T>) {
    auto loadOperand = [i](TileOperand x) {
      return load(static_cast<const T*>(x.data) + (i & x.mask));
    };
    store(static_cast<T*>(result) + i,
          Op::template apply<T>(loadOperand(a), loadOperand(b), loadOperand(c)));
  }
}

// To int32: towards zero, clamped to its range, and 0 for NaN.
template <class From, class To>
void castTile(void* result, const TileOperand* operands, Index count) {
  // As many lanes as the wider type has, so that neither side spans two registers.
  constexpr int lanes = kLanes<std::conditional_t<(sizeof(From) > sizeof(To)), From, To>>;
  typedef From Source __attribute__((vector_size(lanes * sizeof(From))));
  typedef To Target __attribute__((vector_size(lanes * sizeof(To))));
  const TileOperand operand = operands[0];
  for (Index i = 0; i < count; i += lanes) {
    Source from;
    Target to;
    std::memcpy(&from, static_cast<const From*>(operand.data) + (i & operand.mask), sizeof from);
    if constexpr (std::is_integral_v<To>) {
      for (int k = 0; k < lanes; ++k) {
        const double x = from[k];
        to[k] = x != x ? 0 : x <= INT32_MIN ? INT32_MIN : x >= INT32_MAX ? INT32_MAX : To(x);
      }
    } else {
      to = __builtin_convertvector(from, Target);
    }
    std::memcpy(static_cast<To*>(result) + i, &to, sizeof to);
  }
}

// Threefry-2x32 with 20 rounds (Salmon et al., 2011) on the counter (c, 0), its two words xored.
FSVI_INLINE Vec<uint32_t> threefry(Vec<uint32_t> k0, Vec<uint32_t> k1, Vec<uint32_t> counter) {
  constexpr int rotations[] = {13, 15, 26, 6, 17, 29, 16, 24};
  const Vec<uint32_t> keys[] = {k0, k1, k0 ^ k1 ^ 0x1bd11bda};
  Vec<uint32_t> x = counter + k0;
  Vec<uint32_t> y = k1;
#pragma GCC unroll 20
  for (int round = 0; round < 20; ++round) {
    x += y;
    y = (y << rotations[round % 8] | y >> (32 - rotations[round % 8])) ^ x;
    if (round % 4 == 3) {
      const uint32_t injection = round / 4 + 1;
      x += keys[injection % 3];
      y += keys[(injection + 1) % 3] + injection;
    }
  }
  return x ^ y;
}

template <class T>
FSVI_INLINE Vec<T> power(Vec<T> base, Vec<T> exponent) {
  for (int i = 0; i < kLanes<T>; ++i) base[i] = std::pow(base[i], exponent[i]);
  return base;
}

template <class T>
FSVI_INLINE Vec<T> magnitude(Vec<T> x) {
  if constexpr (std::is_integral_v<T>) {
    return x < 0 ? Vec<T>(-Bits<T>(x)) : x;
  } else {
    return Math<T>::abs(x);
  }
}

#define FSVI_OPERATION(Name, expression)                                 \
  struct Name {                                                          \
    template <class T>                                                   \
    static FSVI_INLINE Vec<T> apply(Vec<T> a, [[maybe_unused]] Vec<T> b, \
                                    [[maybe_unused]] Vec<T> c) {         \
      [[maybe_unused]] const Vec<T> zero{}, one = zero + 1;              \
      return expression;                                                 \
    }                                                                    \
  }

FSVI_OPERATION(Neg, -a);
FSVI_OPERATION(Abs, magnitude<T>(a));
FSVI_OPERATION(Sign, a > 0 ? one : (a < 0 ? -one : a));
FSVI_OPERATION(Floor, Math<T>::floor(a));
FSVI_OPERATION(Sqrt, squareRoot<T>(a));
FSVI_OPERATION(Exp, Math<T>::exp(a));
FSVI_OPERATION(Expm1, Math<T>::expm1(a));
FSVI_OPERATION(Log, Math<T>::log(a));
FSVI_OPERATION(Log1p, Math<T>::log1p(a));
FSVI_OPERATION(Tanh, Math<T>::tanh(a));
FSVI_OPERATION(Sin, Math<T>::sin(a));
FSVI_OPERATION(Cos, Math<T>::cos(a));
FSVI_OPERATION(Add, a + b);
FSVI_OPERATION(Sub, a - b);
FSVI_OPERATION(Mul, (a * b));
FSVI_OPERATION(Div, a / b);
FSVI_OPERATION(Pow, power<T>(a, b));
FSVI_OPERATION(Maximum, (a > b) | (a != a) ? a : b);
FSVI_OPERATION(Minimum, (a < b) | (a != a) ? a : b);
FSVI_OPERATION(Equal, a == b ? one : zero);
FSVI_OPERATION(Less, a < b ? one : zero);
FSVI_OPERATION(LessEqual, a <= b ? one : zero);
FSVI_OPERATION(Where, a != 0 ? b : c);
FSVI_OPERATION(ShiftRight, a >> (b & 31));
FSVI_OPERATION(Threefry, threefry(a, b, c));

template <int Arity, class Op>
TileOperation defineForFloats(const char* name) {
  return {name, Arity, {applyToTile<float, Arity, Op>, applyToTile<double, Arity, Op>, nullptr}};
}

// Integer arithmetic is unsigned so that it wraps; comparisons need the sign.
template <int Arity, class Op, class Integer = int32_t>
TileOperation defineForAllTypes(const char* name) {
  TileOperation operation = defineForFloats<Arity, Op>(name);
  operation.byDType[int(DType::kInt32)] = applyToTile<Integer, Arity, Op>;
  return operation;
}

template <int Arity, class Op>
TileOperation defineForBits(const char* name) {
  return {name, Arity, {nullptr, nullptr, applyToTile<uint32_t, Arity, Op>}};
}

template <class To>
TileOperation defineCast(const char* name, DType dtype) {
  return {name, 1, {castTile<float, To>, castTile<double, To>, castTile<int32_t, To>}, int(dtype)};
}

}  // namespace

const std::vector<TileOperation>& tileOperations() {
  static const auto& operations = *new std::vector<TileOperation>{
      defineForAllTypes<1, Neg, uint32_t>("neg"),
      defineForAllTypes<1, Abs>("abs"),
      defineForAllTypes<1, Sign>("sign"),
      defineForFloats<1, Floor>("floor"),
      defineForFloats<1, Sqrt>("sqrt"),
      defineForFloats<1, Exp>("exp"),
      defineForFloats<1, Expm1>("expm1"),
      defineForFloats<1, Log>("log"),
      defineForFloats<1, Log1p>("log1p"),
      defineForFloats<1, Tanh>("tanh"),
      defineForFloats<1, Sin>("sin"),
      defineForFloats<1, Cos>("cos"),
      defineForAllTypes<2, Add, uint32_t>("add"),
      defineForAllTypes<2, Sub, uint32_t>("sub"),
      defineForAllTypes<2, Mul, uint32_t>("mul"),
      defineForFloats<2, Div>("div"),
      defineForFloats<2, Pow>("pow"),
      defineForAllTypes<2, Maximum>("maximum"),
      defineForAllTypes<2, Minimum>("minimum"),
      defineForAllTypes<2, Equal>("equal"),
      defineForAllTypes<2, Less>("less"),
      defineForAllTypes<2, LessEqual>("lessEqual"),
      defineForAllTypes<3, Where>("where"),
      defineForBits<2, ShiftRight>("shiftRight"),
      defineForBits<3, Threefry>("threefry"),
      defineCast<float>("float32", DType::kFloat32),
      defineCast<double>("float64", DType::kFloat64),
      defineCast<int32_t>("int32", DType::kInt32),
  };
  return operations;
}

}  // namespace fsvi
