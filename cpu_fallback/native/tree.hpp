// The octree over a group's voxels (Algorithm 3).
#pragma once

#include <array>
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
  int child_count(int32_t block) const { return first_child[block + 1] - first_child[block]; }

  int depth, spatial_depth;
  bool predictive;
  std::vector<int32_t> level_starts;
  Buffer<int32_t> weights;      // per node
  Buffer<int32_t> first_child;  // per block, and one more
  Buffer<uint8_t> occupancy;    // per block
  Buffer<Neighbors> neighbors;  // per block, if predictive

 private:
  void link(Workers& workers, std::span<const int64_t> codes);
  void weigh(Workers& workers, const int32_t* starts);
};

// The neighbors of all children of one level. The arrays start at that level.
void find_child_neighbors(Workers& workers, size_t blocks, const Neighbors* around,
                          const uint8_t* occupancy, const int32_t* first_child,
                          Neighbors* children);

}  // namespace gpu_codec
