// A color's channels in one vector register, and the choice of instructions at run time.
#pragma once

#include <cstring>

#include "cpu_fallback/native/prefetch.hpp"
#include "cuda_kernels/arithmetic/lanes.h"

namespace gpu_codec {

static_assert(std::endian::native == std::endian::little, "colors are moved as words");

template <class T>
void store(Lanes<T> value, Row& row) {
  row = value.row();
}

#if defined(__GNUC__)

// The compiler's generic vectors: SSE or AVX on x86-64, NEON on ARM64.
struct ColorLanes {
  using Scalar = int32_t;
  using Vector = int32_t __attribute__((vector_size(16)));
  using InMemory = int32_t __attribute__((vector_size(16), may_alias));
  Vector lane;

  static ColorLanes of(int32_t a, int32_t b, int32_t c) { return {Vector{a, b, c, 0}}; }
  static ColorLanes all(int32_t value) { return {Vector{value, value, value, value}}; }
  static ColorLanes load(const Row& row) { return {*reinterpret_cast<const InMemory*>(&row)}; }

  int32_t operator[](int c) const { return lane[c]; }
  ColorLanes operator+(ColorLanes b) const { return {lane + b.lane}; }
  ColorLanes operator-(ColorLanes b) const { return {lane - b.lane}; }
  ColorLanes operator*(ColorLanes b) const { return {lane * b.lane}; }
  ColorLanes operator*(int32_t factor) const { return {lane * factor}; }
  // Straight from memory, with no trip through a general register.
  ColorLanes operator*(int16_t factor) const {
    using Shorts = int16_t __attribute__((vector_size(16)));
    return {lane * (std::bit_cast<Vector>(Shorts{} + factor) >> 16)};
  }
  ColorLanes operator>>(int bits) const { return {lane >> bits}; }
  ColorLanes least(ColorLanes b) const { return {lane < b.lane ? lane : b.lane}; }
  ColorLanes most(ColorLanes b) const { return {lane > b.lane ? lane : b.lane}; }
  bool any_above(ColorLanes b) const {
    using Halves = uint64_t __attribute__((vector_size(16)));
    const auto above = std::bit_cast<Halves>((lane > b.lane) & Vector{1, 1, 1, 0});
    return above[0] | above[1];
  }
};

// A copy of a Row by value is apt to be compiled a channel at a time.
inline void store(ColorLanes value, Row& row) {
  *reinterpret_cast<ColorLanes::InMemory*>(&row) = value.lane;
}

using Bytes = uint8_t __attribute__((vector_size(16)));

// Reads four bytes, of which the last is ignored.
inline ColorLanes widen_bytes(const uint8_t* bytes) {
  using Shorts = uint16_t __attribute__((vector_size(16)));
  int32_t word;
  std::memcpy(&word, bytes, 4);
  const auto shorts = std::bit_cast<Shorts>(
      __builtin_shufflevector(std::bit_cast<Bytes>(ColorLanes::Vector{word}), Bytes{}, 0, 16, 1, 17,
                              2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23));
  return {std::bit_cast<ColorLanes::Vector>(
      __builtin_shufflevector(shorts, Shorts{}, 0, 8, 1, 9, 2, 10, 3, 11))};
}

// Writes four bytes, of which the last means nothing.
inline void narrow_bytes(ColorLanes values, uint8_t* bytes) {
  const auto all = std::bit_cast<Bytes>(values.lane);
  const Bytes packed = __builtin_shufflevector(all, all, 0, 4, 8, 12, -1, -1, -1, -1, -1, -1, -1,
                                               -1, -1, -1, -1, -1);
  std::memcpy(bytes, &packed, 4);
}

#else

using ColorLanes = Lanes<int32_t>;

inline ColorLanes widen_bytes(const uint8_t* bytes) {
  return ColorLanes::of(bytes[0], bytes[1], bytes[2]);
}

inline void narrow_bytes(ColorLanes values, uint8_t* bytes) {
  for (int c = 0; c < 3; ++c) bytes[c] = uint8_t(values[c]);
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
void run_vectorized(bool avx2, const Work& work) {
  if (avx2) return run_with_avx2(work);
  work();
}

#else

inline bool has_avx2() { return false; }

template <class Work>
void run_vectorized(bool /*avx2*/, const Work& work) {
  work();
}

#endif

}  // namespace gpu_codec
