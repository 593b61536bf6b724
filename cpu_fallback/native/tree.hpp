// The octree over a group's voxels (Algorithm 3), with the tables that prediction needs.
#pragma once

#include <span>

#include "cpu_fallback/native/buffer.hpp"
#include "cpu_fallback/native/workers.hpp"
#include "cuda_kernels/arithmetic/tree.h"

namespace gpu_codec {

struct Tree {
  // `codes` rise strictly. Leaf i weighs starts[i + 1] - starts[i], or 1 if `starts` is null.
  Tree(Workers& workers, std::span<const int64_t> codes, const int32_t* starts, int depth,
       int spatial_depth, bool predictive);

  int32_t nodes() const { return level_starts[depth + 1]; }
  int32_t blocks() const { return level_starts[depth]; }
  int32_t level_size(int level) const { return level_starts[level + 1] - level_starts[level]; }

  int depth;
  bool predictive;
  std::vector<int32_t> level_starts;
  Buffer<int32_t> weights;      // per node
  Buffer<Place> places;         // per node
  Buffer<int32_t> first_child;  // per block, and one more
  Buffer<uint8_t> occupancy;    // per block
  Buffer<Neighbors> neighbors;  // per block, if predictive
  Buffer<Slopes> slopes;        // per block above the last level, if predictive

 private:
  void link(std::span<const int64_t> codes);
};

// The neighbors of all children of one level. The arrays start at that level.
void find_child_neighbors(Workers& workers, size_t blocks, const Neighbors* around,
                          const uint8_t* occupancy, const int32_t* first_child,
                          Neighbors* children);

}  // namespace gpu_codec
