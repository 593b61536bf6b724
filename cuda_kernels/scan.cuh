// Sums across a warp or a tile. Every thread of it must make the call.
#pragma once

#include "launch.cuh"

namespace gpu_codec {

// Every lane gets the result.
template <class T, class Combine>
ELEMENT T warp_reduce(T value, Combine combine) {
  UNROLL for (int bit = kWarpSize / 2; bit > 0; bit /= 2) {
    value = combine(value, __shfl_xor_sync(kWholeWarp, value, bit));
  }
  return value;
}

template <class T>
ELEMENT T warp_sum(T value) {
  return warp_reduce(value, [](T a, T b) { return a + b; });
}

// Adds all lanes' values to `total`, with one atomic.
ELEMENT void warp_add(int64_t* total, int64_t value) {
  if (!__any_sync(kWholeWarp, value != 0)) return;
  value = warp_sum(value);
  using Word = unsigned long long;  // the one 64-bit integer that atomicAdd takes
  if (lane_index() == 0) atomicAdd(reinterpret_cast<Word*>(total), Word(value));
}

struct Scan {
  int32_t before, total;
};

ELEMENT Scan tile_scan(int32_t value) {
  __shared__ int32_t warp_totals[kWarps];
  int32_t running = value;
  UNROLL for (int distance = 1; distance < kWarpSize; distance *= 2) {
    const int32_t earlier = __shfl_up_sync(kWholeWarp, running, distance);
    if (lane_index() >= distance) running += earlier;
  }
  if (lane_index() == kWarpSize - 1) warp_totals[warp_index()] = running;
  __syncthreads();
  Scan scan = {running - value, 0};
  UNROLL for (int warp = 0; warp < kWarps; ++warp) {
    if (warp < warp_index()) scan.before += warp_totals[warp];
    scan.total += warp_totals[warp];
  }
  __syncthreads();  // the next call overwrites the totals
  return scan;
}

}  // namespace gpu_codec
