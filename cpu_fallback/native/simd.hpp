// A color's channels in one vector register, and the choice of instructions at run time.
#pragma once

#include <cstring>

#include "cpu_fallback/native/prefetch.hpp"
#include "cuda_kernels/arithmetic/lanes.h"

// GCC unrolls a short loop before it would have vectorized it.
#if defined(__GNUC__) && !defined(__clang__)
#define KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define KEEP_LOOP
#endif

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

#else

using ColorLanes = Lanes<int32_t>;

#endif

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
