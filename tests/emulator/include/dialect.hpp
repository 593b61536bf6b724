// CUDA C++ for g++: stands in for what NVRTC knows without any #include.
#pragma once

// The 64-bit integers are `long long` on the device and `long` in glibc. Overloads can tell.
#define _BITS_STDINT_INTN_H
#define _BITS_STDINT_UINTN_H
using int8_t = signed char;
using int16_t = short;
using int32_t = int;
using int64_t = long long;
using uint8_t = unsigned char;
using uint16_t = unsigned short;
using uint32_t = unsigned;
using uint64_t = unsigned long long;

#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <limits>

#include "kernel_entry.hpp"

#define __global__
#define __device__
#define __host__
#define __constant__
#define __grid_constant__
#define __noinline__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
// Blocks take turns, so one copy serves them all.
#define __shared__ static
// It would let g++ keep a value in a register across a barrier, while another thread changes it.
#define __restrict__

static const uint3& threadIdx = emulator::block.thread.index;
static const uint3& blockIdx = emulator::block.index;
static const uint3& blockDim = emulator::block.size;
static const uint3& gridDim = emulator::block.grid_size;
constexpr int warpSize = 32;

namespace emulator {

template <class To, class From>
To reinterpret(From from) {
  To to{};
  __builtin_memcpy(&to, &from, sizeof(From) < sizeof(To) ? sizeof(From) : sizeof(To));
  return to;
}

template <class... Types>
using Number = typename std::enable_if_t<(std::is_arithmetic_v<Types> && ...),
                                         std::common_type<Types...>>::type;

inline unsigned lane_id() { return block.thread.rank % warpSize; }

inline unsigned barrier(const char* file, int line, bool predicate) {
  hand_over(wait_for_block(file, line, predicate));
  return barrier_votes;
}

inline const Lane& exchange(unsigned mask, uint64_t value, unsigned source) {
  Lane& lane = lanes[block.thread.rank];
  lane.mask = mask;
  lane.source = source;
  lane.offered = value;
  hand_over(wait_for_warp());
  return lane;
}

// Reads the lane at `place` in this lane's group of `width`, or its own if there is no such place.
template <class T>
Number<T> shuffle(unsigned mask, T value, unsigned place, unsigned width) {
  unsigned source = place < width ? (lane_id() & -width) + place : lane_id();
  return reinterpret<T>(exchange(mask, reinterpret<uint64_t>(value), source).received);
}

// Conversions on the device saturate.
template <class Integer>
Integer clamp_to(double whole) {
  using Limits = std::numeric_limits<Integer>;
  if (!(whole > double(Limits::min()))) return Limits::min();
  return whole < double(Limits::max()) ? Integer(whole) : Limits::max();
}

}  // namespace emulator

// Barriers. Threads are never interrupted, so a fence has nothing to do.

#define __syncthreads() void(emulator::barrier(__FILE__, __LINE__, false))
#define __syncthreads_count(predicate) int(emulator::barrier(__FILE__, __LINE__, predicate))
#define __syncthreads_or(predicate) int(__syncthreads_count(predicate) != 0)
#define __syncthreads_and(predicate) int(__syncthreads_count(!(predicate)) == 0)
inline void __threadfence() {}
inline void __threadfence_block() {}

// Warp operations

inline unsigned __ballot_sync(unsigned mask, int predicate) {
  return emulator::exchange(mask, predicate, 0).ballot;
}
inline int __any_sync(unsigned mask, int predicate) { return __ballot_sync(mask, predicate) != 0; }
inline int __all_sync(unsigned mask, int predicate) { return !__any_sync(mask, !predicate); }
inline void __syncwarp(unsigned mask = ~0u) { __ballot_sync(mask, 0); }

template <class T>
T __shfl_sync(unsigned mask, T value, int lane, int width = warpSize) {
  return emulator::shuffle(mask, value, lane & (width - 1), width);
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = warpSize) {
  return emulator::shuffle(mask, value, emulator::lane_id() % width - delta, width);
}
template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = warpSize) {
  return emulator::shuffle(mask, value, emulator::lane_id() % width + delta, width);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits, int width = warpSize) {
  unsigned own = emulator::lane_id(), other = own ^ bits;
  bool in_later_group = other > (own | (width - 1));
  return emulator::shuffle(mask, value, in_later_group ? own : other, warpSize);
}

// Atomics, for only the types that the device has them for.

#define EMULATOR_ATOMIC(name, T, result) \
  inline T name(T* address, T value) {   \
    T old = *address;                    \
    *address = result;                   \
    return old;                          \
  }
#define EMULATOR_ATOMIC_EXTREMA(T)                         \
  EMULATOR_ATOMIC(atomicMin, T, value < old ? value : old) \
  EMULATOR_ATOMIC(atomicMax, T, value > old ? value : old)
#define EMULATOR_ATOMIC_INTEGER(T)                                       \
  EMULATOR_ATOMIC_EXTREMA(T)                                             \
  EMULATOR_ATOMIC(atomicAdd, T, uint64_t(old) + value)                   \
  EMULATOR_ATOMIC(atomicAnd, T, (old & value))                           \
  EMULATOR_ATOMIC(atomicOr, T, old | value)                              \
  EMULATOR_ATOMIC(atomicXor, T, old ^ value)                             \
  EMULATOR_ATOMIC(atomicExch, T, value)                                  \
  inline T atomicCAS(T* address, T expected, T value) {                  \
    return atomicExch(address, *address == expected ? value : *address); \
  }
EMULATOR_ATOMIC_INTEGER(int32_t)
EMULATOR_ATOMIC_INTEGER(uint32_t)
EMULATOR_ATOMIC_INTEGER(uint64_t)
EMULATOR_ATOMIC_EXTREMA(int64_t)
EMULATOR_ATOMIC(atomicSub, int32_t, uint32_t(old) - value)
EMULATOR_ATOMIC(atomicSub, uint32_t, old - value)
EMULATOR_ATOMIC(atomicInc, uint32_t, old < value ? old + 1 : 0)
EMULATOR_ATOMIC(atomicAdd, float, old + value)
EMULATOR_ATOMIC(atomicAdd, double, old + value)

// Arithmetic

template <class A, class B, class T = emulator::Number<A, B>>
T min(A a, B b) {
  if constexpr (std::is_floating_point_v<T>) return fmin(T(a), T(b));
  return T(a) < T(b) ? a : b;
}
template <class A, class B, class T = emulator::Number<A, B>>
T max(A a, B b) {
  if constexpr (std::is_floating_point_v<T>) return fmax(T(a), T(b));
  return T(a) > T(b) ? a : b;
}

inline int __popc(uint32_t x) { return __builtin_popcount(x); }
inline int __popcll(uint64_t x) { return __builtin_popcountll(x); }
inline int __ffs(int32_t x) { return __builtin_ffs(x); }
inline int __ffsll(int64_t x) { return __builtin_ffsll(x); }
inline int __clzll(int64_t x) { return x == 0 ? 64 : __builtin_clzll(x); }
inline int __clz(int32_t x) { return __clzll(uint32_t(x)) - 32; }
inline uint32_t __umulhi(uint32_t a, uint32_t b) { return uint64_t(a) * b >> 32; }
inline uint64_t __umul64hi(uint64_t a, uint64_t b) { return __uint128_t(a) * b >> 64; }
inline int64_t __mul64hi(int64_t a, int64_t b) { return __int128_t(a) * b >> 64; }

inline int32_t __float_as_int(float x) { return emulator::reinterpret<int32_t>(x); }
inline float __int_as_float(int32_t x) { return emulator::reinterpret<float>(x); }
inline int64_t __double_as_longlong(double x) { return emulator::reinterpret<int64_t>(x); }
inline double __longlong_as_double(int64_t x) { return emulator::reinterpret<double>(x); }
inline int32_t __double2int_rd(double x) { return emulator::clamp_to<int32_t>(floor(x)); }
inline int64_t __double2ll_rd(double x) { return emulator::clamp_to<int64_t>(floor(x)); }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dsub_rn(double a, double b) { return a - b; }
inline double __dmul_rn(double a, double b) { return a * b; }

// Loads

template <class T>
T __ldg(const T* address) {
  return *address;
}
template <class T>
T __ldcg(const T* address) {
  return *address;
}

#define EMULATOR_VECTORS(name, T)                            \
  struct alignas(2 * sizeof(T)) name##2 { T x, y; };         \
  struct alignas(4 * sizeof(T)) name##4 { T x, y, z, w; };   \
  inline name##2 make_##name##2(T x, T y) { return {x, y}; } \
  inline name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }
EMULATOR_VECTORS(uchar, uint8_t)
EMULATOR_VECTORS(short, int16_t)
EMULATOR_VECTORS(int, int32_t)
EMULATOR_VECTORS(uint, uint32_t)
