// A color's channels in one vector register, and the choice of instructions at run time.
#pragma once

#include <cstring>

#include "cuda_kernels/arithmetic/lanes.h"

namespace gpu_codec {

#if defined(__GNUC__)

// The compiler's generic vectors: SSE or AVX on x86-64, NEON on ARM64.
struct ColorLanes {
  using Scalar = int32_t;
  using Vector = int32_t __attribute__((vector_size(16)));
  Vector lane;

  static ColorLanes of(int32_t a, int32_t b, int32_t c) { return {Vector{a, b, c, 0}}; }
  static ColorLanes all(int32_t value) { return {Vector{value, value, value, value}}; }
  static ColorLanes load(const Row& row) { return {std::bit_cast<Vector>(row)}; }
  Row row() const { return std::bit_cast<Row>(lane); }

  int32_t operator[](int c) const { return lane[c]; }
  ColorLanes operator+(ColorLanes b) const { return {lane + b.lane}; }
  ColorLanes operator-(ColorLanes b) const { return {lane - b.lane}; }
  ColorLanes operator*(ColorLanes b) const { return {lane * b.lane}; }
  ColorLanes operator*(int32_t factor) const { return {lane * factor}; }
  ColorLanes operator>>(int bits) const { return {lane >> bits}; }
  ColorLanes least(ColorLanes b) const { return {lane < b.lane ? lane : b.lane}; }
  ColorLanes most(ColorLanes b) const { return {lane > b.lane ? lane : b.lane}; }
  bool any_above(ColorLanes b) const {
    using Halves = uint64_t __attribute__((vector_size(16)));
    const auto above = std::bit_cast<Halves>((lane > b.lane) & Vector{1, 1, 1, 0});
    return above[0] | above[1];
  }
};

// Reads four bytes, of which the last is ignored.
inline ColorLanes widen_bytes(const uint8_t* bytes) {
  return {ColorLanes::Vector{bytes[0], bytes[1], bytes[2], bytes[3]}};
}

// Writes four bytes, of which the last means nothing.
inline void narrow_bytes(ColorLanes values, uint8_t* bytes) {
  using Bytes = uint8_t __attribute__((vector_size(16)));
  constexpr int kLow = std::endian::native == std::endian::little ? 0 : 3;
  const auto all = std::bit_cast<Bytes>(values.lane);
  const Bytes packed = __builtin_shufflevector(all, all, kLow, kLow + 4, kLow + 8, kLow + 12, -1,
                                               -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1);
  std::memcpy(bytes, &packed, 4);
}

// Exact for dividends under 2^24 and divisors up to 256.
inline ColorLanes divide_small(ColorLanes dividend, int32_t divisor) {
  using Floats = float __attribute__((vector_size(16)));
  const Floats quotient = __builtin_convertvector(dividend.lane, Floats) / float(divisor);
  return {__builtin_convertvector(quotient, ColorLanes::Vector)};
}

#else

using ColorLanes = Lanes<int32_t>;

inline ColorLanes widen_bytes(const uint8_t* bytes) {
  return ColorLanes::of(bytes[0], bytes[1], bytes[2]);
}

inline void narrow_bytes(ColorLanes values, uint8_t* bytes) {
  for (int c = 0; c < 3; ++c) bytes[c] = uint8_t(values[c]);
}

inline ColorLanes divide_small(ColorLanes dividend, int32_t divisor) {
  return ColorLanes::of(dividend[0] / divisor, dividend[1] / divisor, dividend[2] / divisor);
}

#endif

// The color at `index` in an array whose last index is `last`, reading nothing past its end.
inline ColorLanes load_color(const uint8_t* colors, size_t index, size_t last) {
  const uint8_t* bytes = colors + 3 * index;
  if (index == last) [[unlikely]]
    return ColorLanes::of(bytes[0], bytes[1], bytes[2]);
  return widen_bytes(bytes);
}

#if defined(__GNUC__) && defined(__x86_64__)

inline bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"); }

// Flattening compiles all that `work` calls a second time, with the newer instructions.
template <class Work>
[[gnu::flatten, gnu::target("avx2,bmi,bmi2,popcnt")]] void run_with_avx2(const Work& work) {
  work();
}

template <class Work>
void run_vectorized(bool plain, const Work& work) {
  if (!plain && has_avx2()) return run_with_avx2(work);
  work();
}

#else

inline bool has_avx2() { return false; }

template <class Work>
void run_vectorized(bool /*plain*/, const Work& work) {
  work();
}

#endif

}  // namespace gpu_codec
