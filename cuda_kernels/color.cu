// Color on its way to and from the signal coder: samples averaged into voxels, and spread back.
#include "arithmetic/color.h"
#include "views.cuh"
#include "voxelize.cuh"

using namespace gpu_codec;

using Narrow = Lanes<int32_t>;

KERNEL average_colors(Voxels voxels, Pixels colors, Row* leaves) {
  const int32_t voxel = thread_index();
  const Lanes<int64_t> sum = voxels.sum(voxel, [&](int32_t item) { return colors.item(item); });
  if (voxel >= voxels.count) return;
  const auto mean = [&](int c) { return byte_mean(sum[c], voxels.size(voxel)); };
  leaves[voxel] = rgb_to_yuv(Narrow::of(mean(0), mean(1), mean(2))).row();
}

// With no `voxel_of_item`, the items are the leaves.
KERNEL spread_colors(const Row* leaves, const int32_t* voxel_of_item, int32_t count,
                     uint8_t* colors) {
  const int32_t item = thread_index();
  if (item >= count) return;
  const Row yuv = leaves[voxel_of_item ? voxel_of_item[item] : item];
  put_color(colors, item, yuv_to_rgb(Narrow::load(yuv)));
}
