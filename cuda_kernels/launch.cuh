// How threads are laid out. CUDA's blocks of threads are called tiles here, as a block is a node
// of the octree with its children.
#pragma once

#include "arithmetic/lanes.h"

// A tile has kThreads threads. Only one has to fit a multiprocessor, so no kernel needs to spill.
#define KERNEL extern "C" __global__ void __launch_bounds__(gpu_codec::kThreads, 1)
// Two tiles fit, for a kernel that would otherwise take just over 128 registers.
#define LEAN_KERNEL extern "C" __global__ void __launch_bounds__(gpu_codec::kThreads, 2)

namespace gpu_codec {

constexpr int kThreads = 256;  // THREADS in device.py
constexpr int kWarpSize = 32;
constexpr int kWarps = kThreads / kWarpSize;
constexpr uint32_t kWholeWarp = ~0u;

ELEMENT int32_t thread_index() { return int32_t(blockIdx.x * kThreads + threadIdx.x); }
ELEMENT int32_t thread_count() { return int32_t(gridDim.x * kThreads); }
ELEMENT int lane_index() { return threadIdx.x % kWarpSize; }
ELEMENT int warp_index() { return threadIdx.x / kWarpSize; }

// The first index below `count` at which `is_past` holds, as it then does for all later ones.
template <class Predicate>
ELEMENT int32_t bisect(int32_t count, Predicate is_past) {
  int32_t low = 0;
  while (low < count) {
    const int32_t middle = low + (count - low) / 2;
    if (is_past(middle)) {
      count = middle;
    } else {
      low = middle + 1;
    }
  }
  return low;
}

}  // namespace gpu_codec
