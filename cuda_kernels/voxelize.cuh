// Items sorted into voxels (Algorithm 2).
#pragma once

#include "scan.cuh"

namespace gpu_codec {

// Voxel v holds the items order[starts[v]] to order[starts[v + 1] - 1], in rising order.
struct Voxels {
  const int32_t* starts;
  const int32_t* order;
  int32_t count;

  ELEMENT int32_t size(int32_t voxel) const { return starts[voxel + 1] - starts[voxel]; }

  // The sum of `value(item)` over a voxel; zero past the last. A whole warp must make the call:
  // it sums each crowded voxel together, so that no lane is left with a long loop.
  template <class Value>
  ELEMENT Lanes<int64_t> sum(int32_t voxel, Value value) const {
    using L = Lanes<int64_t>;
    const auto add_up = [&](int32_t from, int32_t to, int stride) {
      L total = L::all(0);
      for (int32_t i = from; i < to; i += stride) {
        const Lanes<int32_t> one = value(order[i]);
        total = total + L::of(one[0], one[1], one[2]);
      }
      return total;
    };
    const int32_t begin = voxel < count ? starts[voxel] : 0;
    const int32_t end = voxel < count ? starts[voxel + 1] : 0;
    const bool is_crowded = end - begin > 2 * kWarpSize;
    L own = add_up(begin, is_crowded ? begin : end, 1);
    for (uint32_t left = __ballot_sync(kWholeWarp, is_crowded); left; left &= left - 1) {
      const int lane = __ffs(left) - 1;
      const int32_t crowded = voxel - lane_index() + lane;
      const L part = add_up(starts[crowded] + lane_index(), starts[crowded + 1], kWarpSize);
      const L total = L::of(warp_sum(part[0]), warp_sum(part[1]), warp_sum(part[2]));
      if (lane == lane_index()) own = total;
    }
    return own;
  }
};

}  // namespace gpu_codec
