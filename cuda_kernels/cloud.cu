// The steps that only point clouds take, and the survey of a key frame's extent.
#include "arithmetic/grid.h"
#include "arithmetic/morton.h"
#include "scan.cuh"
#include "tree.cuh"
#include "views.cuh"

using namespace gpu_codec;

// What one warp saw. All doubles, so that the host can reduce them as one array.
struct Extent {
  double low[3], high[3], not_finite, not_whole;
};

KERNEL survey_points(Numbers points, int32_t count, Extent* extents) {
  const double far = __longlong_as_double(int64_t(0x7FF) << 52);
  Extent extent = {{far, far, far}, {-far, -far, -far}, 0, 0};
  for (int32_t i = thread_index(); i < count; i += thread_count()) {
    const double point[3] = {points.real(i, 0), points.real(i, 1), points.real(i, 2)};
    if (!(is_finite(point[0]) && is_finite(point[1]) && is_finite(point[2]))) {
      ++extent.not_finite;
      continue;
    }
    UNROLL for (int axis = 0; axis < 3; ++axis) {
      extent.low[axis] = fmin(extent.low[axis], point[axis]);
      extent.high[axis] = fmax(extent.high[axis], point[axis]);
      if (floor(point[axis]) != point[axis]) extent.not_whole = 1;
    }
  }
  const auto least = [](double a, double b) { return fmin(a, b); };
  const auto most = [](double a, double b) { return fmax(a, b); };
  UNROLL for (int axis = 0; axis < 3; ++axis) {
    extent.low[axis] = warp_reduce(extent.low[axis], least);
    extent.high[axis] = warp_reduce(extent.high[axis], most);
  }
  extent.not_finite = warp_sum(extent.not_finite);
  extent.not_whole = warp_sum(extent.not_whole);
  if (lane_index() == 0) extents[thread_index() / kWarpSize] = extent;
}

// Each block's first child among its tile's children, and how many those are.
KERNEL count_children(const uint8_t* occupancy, int32_t blocks, int32_t* first_child,
                      int32_t* tile_counts) {
  const int32_t block = thread_index();
  const Scan scan = tile_scan(block < blocks ? count_bits(occupancy[block]) : 0);
  if (block < blocks) first_child[block] = scan.before;
  if (threadIdx.x == 0) tile_counts[blockIdx.x] = scan.total;
}

// Completes `first_child`, and writes the children's codes.
KERNEL grow_codes(const uint8_t* occupancy, int32_t blocks, const int32_t* tile_starts,
                  const int64_t* codes, int32_t* first_child, int64_t* children) {
  const int32_t block = thread_index();
  if (block >= blocks) return;
  int32_t child = first_child[block] += tile_starts[blockIdx.x];
  for (uint32_t left = occupancy[block]; left; left &= left - 1) {
    children[child++] = codes[block] << 3 | (__ffs(left) - 1);
  }
}

KERNEL grow_neighbors(const uint8_t* occupancy, int32_t blocks, const int32_t* first_child,
                      const Neighbors* neighbors, Neighbors* children) {
  const int32_t block = thread_index();
  if (block >= blocks) return;
  const Neighbors around = neighbors[block];
  int32_t child = first_child[block];
  for (uint32_t left = occupancy[block]; left; left &= left - 1, ++child) {
    children[child] =
        child_neighbors(block, around, __ffs(left) - 1, child, occupancy, first_child, 0);
  }
}

// A thread takes one coordinate.
KERNEL place_points(const int64_t* codes, const __grid_constant__ Grid grid, int32_t count,
                    Reals points) {
  const int32_t i = thread_index(), axis = i % 3;
  if (i >= 3 * count) return;
  points.put(i, grid.to_user(voxel_center(morton_coordinate(codes[i / 3], axis)), axis));
}
