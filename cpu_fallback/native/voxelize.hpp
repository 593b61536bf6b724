// Voxelization (Algorithm 2): items sorted into voxels by Morton code.
#pragma once

#include <span>

#include "cpu_fallback/native/buffer.hpp"
#include "cpu_fallback/native/workers.hpp"
#include "cuda_kernels/arithmetic/grid.h"

namespace gpu_codec {

// Voxel v holds the items order[starts[v]] to order[starts[v + 1] - 1], in rising order.
struct Voxels {
  Buffer<int64_t> codes;
  Buffer<int32_t> starts;
  Buffer<int32_t> order;
  size_t of_last_item = 0;

  size_t count() const { return codes.size(); }
};

// Items that are voxels already, as rows of x, y and z.
Voxels voxelize_cells(Workers& workers, std::span<const int32_t> cells, int depth);

// The color samples of `faces`, whose vertices lie in the voxels `corners`.
Voxels voxelize_samples(Workers& workers, const int32_t* corners, std::span<const int32_t> faces,
                        int upsample, int finer, int depth);

// Finite points that lie inside the grid's octree.
template <class Real>
Voxels voxelize_points(Workers& workers, std::span<const Real> points, const Grid& grid, int depth);

// For each item, its voxel's entry in `values`. `starts` and `order` are as in Voxels.
Buffer<int32_t> spread_over_items(Workers& workers, std::span<const int32_t> starts,
                                  const int32_t* order, const int32_t* values);

}  // namespace gpu_codec
