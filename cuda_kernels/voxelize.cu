// Voxelization (Algorithm 2), on either side of the sort. A thread takes one item.
#include "arithmetic/grid.h"
#include "arithmetic/morton.h"
#include "arithmetic/refine.h"
#include "views.cuh"
#include "voxelize.cuh"

using namespace gpu_codec;

// Refinement (Algorithm 1), straight to the Morton code of each sample.
KERNEL code_samples(const int32_t* corners, const int32_t* faces, int32_t upsample, int32_t finer,
                    int32_t count, int64_t* codes) {
  const int32_t sample = thread_index(), per_face = (upsample + 1) * (upsample + 2) / 2;
  if (sample >= count) return;
  const int32_t* const face = faces + 3 * (sample / per_face);
  const GridPoint at = grid_point(sample % per_face, upsample);
  const Refinement refinement(upsample, finer);
  const auto along = [&](int axis) {
    return refinement.coordinate(corners[3 * face[0] + axis], corners[3 * face[1] + axis],
                                 corners[3 * face[2] + axis], at.i, at.j);
  };
  codes[sample] = morton_code(along(0), along(1), along(2));
}

// Item i is vertex names[i], or vertex i if `names` is null. Its voxel is coarsened by `shift`.
KERNEL code_vertices(const int32_t* voxels, const int32_t* names, int32_t shift, int32_t count,
                     int64_t* codes) {
  const int32_t i = thread_index();
  if (i >= count) return;
  const int32_t* const voxel = voxels + 3 * (names ? names[i] : i);
  codes[i] = morton_code(voxel[0] >> shift, voxel[1] >> shift, voxel[2] >> shift);
}

KERNEL code_points(Numbers points, Grid grid, int32_t depth, int32_t count, int64_t* codes) {
  const int32_t i = thread_index();
  if (i >= count) return;
  // The clamp matters only if the caller has changed the points since the survey.
  const double last = double((1 << (depth + kFractionBits)) - 1);
  const auto along = [&](int axis) {
    const double fixed = grid.to_fixed(points.real(i, axis), axis);
    return int32_t(fmin(fmax(fixed, 0.0), last)) >> kFractionBits;
  };
  codes[i] = morton_code(along(0), along(1), along(2));
}

// Applies the sort's permutation. `names` is as in code_vertices.
KERNEL arrange_items(const int64_t* codes, const int64_t* permutation, const int32_t* names,
                     int32_t count, int64_t* sorted, int32_t* order) {
  const int32_t i = thread_index();
  if (i >= count) return;
  const int32_t item = int32_t(permutation[i]);
  sorted[i] = codes[item];
  order[i] = names ? names[item] : item;
}

// Numbers the items of each voxel from zero. `highest` starts at zero.
KERNEL rank_repeats(const int64_t* sorted, int32_t count, int32_t* ranks, int32_t* highest) {
  const int32_t i = thread_index();
  if (i >= count) return;
  const int64_t code = sorted[i];
  const bool repeats = i > 0 && sorted[i - 1] == code;
  const int32_t rank = repeats ? i - bisect(i, [&](int32_t j) { return sorted[j] == code; }) : 0;
  ranks[i] = rank;
  if (repeats) atomicMax(highest, rank);
}

KERNEL append_ranks(const int32_t* ranks, int32_t levels, int32_t count, int64_t* sorted) {
  const int32_t i = thread_index();
  if (i < count) sorted[i] = sorted[i] << 3 * levels | ranks[i];
}

// Puts the items of each voxel in the order of their `numbers`. `sorted` has its ranks appended.
KERNEL order_repeats(const int64_t* sorted, const int32_t* items, int32_t levels,
                     const int32_t* numbers, int32_t count, int32_t* order) {
  const int32_t i = thread_index(), bits = 3 * levels;
  if (i >= count) return;
  const int64_t voxel = sorted[i] >> bits;
  const int32_t first = i - int32_t(sorted[i] - (voxel << bits)), own = numbers[items[i]];
  int32_t rank = 0;
  for (int32_t j = first; j < count && sorted[j] >> bits == voxel; ++j) {
    rank += numbers[items[j]] < own;
  }
  order[first + rank] = items[i];
}

// The inverse table, with which the decoder's writes coalesce.
KERNEL find_item_voxels(Voxels voxels, int32_t count, int32_t* voxel_of_item) {
  const int32_t i = thread_index();
  if (i >= count) return;
  voxel_of_item[voxels.order[i]] =
      bisect(voxels.count, [&](int32_t voxel) { return voxels.starts[voxel + 1] > i; });
}
