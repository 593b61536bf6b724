// The headers of this folder hold the arithmetic on one element. The CUDA kernels and the C++
// backend both compile them, and differ only in how they loop. cpu_fallback/reference has the same
// arithmetic in NumPy, under the same file names.
//
// This one has the basics: a signal's three channels, in memory and in registers.
#pragma once

#ifdef __CUDA_ARCH__
#include <cuda/std/cstdint>
#define ELEMENT __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#else
#include <bit>
#include <cmath>
#include <cstdint>
#define ELEMENT inline
#if defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 8")
#else
#define UNROLL
#endif
#endif

namespace gpu_codec {

#ifdef __CUDA_ARCH__
using cuda::std::int16_t;
using cuda::std::int32_t;
using cuda::std::int64_t;
using cuda::std::uint32_t;
using cuda::std::uint64_t;
using cuda::std::uint8_t;
ELEMENT int count_bits(uint32_t bits) { return __popc(bits); }
#else
using std::floor;
using std::sqrt;
ELEMENT int count_bits(uint32_t bits) { return std::popcount(bits); }
#endif

// Signals are fixed point: a color level, or a voxel, is 2^8.
constexpr int kFractionBits = 8;

template <class T>
ELEMENT T lesser(T a, T b) {
  return b < a ? b : a;
}

template <class T>
ELEMENT T greater(T a, T b) {
  return b > a ? b : a;
}

template <class T>
ELEMENT T clamp_to(T value, T low, T high) {
  return value < low ? low : value > high ? high : value;
}

// One node's channels in memory. The padding makes it one aligned 16-byte access.
struct alignas(16) Row {
  int32_t channel[4];
};

// One node's channels in registers. Color fits T = int32_t; motion needs int64_t.
template <class T>
struct Lanes {
  using Scalar = T;
  T lane[3];

  static ELEMENT Lanes of(T a, T b, T c) { return {{a, b, c}}; }
  static ELEMENT Lanes all(T value) { return of(value, value, value); }
  static ELEMENT Lanes load(const Row& row) {
    const Row copy = row;
    return of(copy.channel[0], copy.channel[1], copy.channel[2]);
  }
  ELEMENT Row row() const { return {{int32_t(lane[0]), int32_t(lane[1]), int32_t(lane[2]), 0}}; }

  ELEMENT T operator[](int c) const { return lane[c]; }
  ELEMENT Lanes operator+(Lanes b) const {
    return of(lane[0] + b[0], lane[1] + b[1], lane[2] + b[2]);
  }
  ELEMENT Lanes operator-(Lanes b) const {
    return of(lane[0] - b[0], lane[1] - b[1], lane[2] - b[2]);
  }
  ELEMENT Lanes operator*(Lanes b) const {
    return of(lane[0] * b[0], lane[1] * b[1], lane[2] * b[2]);
  }
  ELEMENT Lanes operator*(T factor) const { return *this * all(factor); }
  ELEMENT Lanes operator>>(int bits) const {
    return of(lane[0] >> bits, lane[1] >> bits, lane[2] >> bits);
  }
  ELEMENT Lanes least(Lanes b) const {
    return of(lesser(lane[0], b[0]), lesser(lane[1], b[1]), lesser(lane[2], b[2]));
  }
  ELEMENT Lanes most(Lanes b) const {
    return of(greater(lane[0], b[0]), greater(lane[1], b[1]), greater(lane[2], b[2]));
  }
  ELEMENT bool any_above(Lanes b) const {
    return lane[0] > b[0] || lane[1] > b[1] || lane[2] > b[2];
  }
};

// value / 2^bits, with halves rounded up.
template <class L>
ELEMENT L round_shift(L value, int bits) {
  return (value + L::all(1 << (bits - 1))) >> bits;
}

template <class L>
ELEMENT L limited(L value, typename L::Scalar limit) {
  return value.most(L::all(-limit)).least(L::all(limit));
}

}  // namespace gpu_codec
