#pragma once

#include <cuda/std/cstdint>

using cuda::std::int32_t;
using cuda::std::int64_t;
using cuda::std::uint32_t;
using cuda::std::uint64_t;

constexpr uint32_t kWholeWarp = 0xffffffff;

// The sum over this lane and those below it.
template <class T>
__device__ T warp_running_sum(T value) {
  for (unsigned delta = 1; delta < 32; delta *= 2) {
    T below = __shfl_up_sync(kWholeWarp, value, delta);
    if (threadIdx.x % 32 >= delta) value += below;
  }
  return value;
}
