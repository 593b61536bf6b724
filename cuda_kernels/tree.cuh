// An octree on the device, and the two ways in which a launch walks some of its levels.
#pragma once

#include "arithmetic/tree.h"
#include "launch.cuh"

namespace gpu_codec {

constexpr int kMaxLevels = 21;  // MAX_LEVELS in tree.py

// A kernel takes it as __grid_constant__, or indexing `level_starts` would copy it to the stack.
struct Tree {
  int32_t* first_child;  // per block, and one more
  uint8_t* occupancy;    // per block
  int32_t* weights;      // per node
  Place* places;         // per node
  Neighbors* neighbors;  // per block; null if the tree is not predictive
  Slopes* slopes;        // per block above the last level, if predictive
  int32_t depth;
  int32_t level_starts[kMaxLevels + 2];

  ELEMENT int32_t blocks() const { return level_starts[depth]; }
  ELEMENT int32_t level_size(int level) const {
    return level_starts[level + 1] - level_starts[level];
  }
};

// The levels from `top` to just above `end`.
struct Levels {
  int32_t top, end;
};

// Calls visit(level, block), parents first. A block may read its parent's neighbors, so only a
// launch of one tile can take more than one level.
template <class Visit>
ELEMENT void descend(const Tree& tree, Levels levels, Visit visit) {
  for (int level = levels.top; level < levels.end; ++level) {
    if (level > levels.top) __syncthreads();
    const int32_t start = tree.level_starts[level];
    for (int32_t i = thread_index(); i < tree.level_size(level); i += thread_count()) {
      visit(level, start + i);
    }
  }
}

// Calls visit(level, block), children first. A tile takes a run of the top level's blocks with all
// that lie under them, which is one run in each level, so it waits for no other tile.
template <class Visit>
ELEMENT void ascend(const Tree& tree, Levels levels, Visit visit) {
  const auto run_start = [&](int64_t tile, int level) {
    int32_t node =
        tree.level_starts[levels.top] + int32_t(tile * tree.level_size(levels.top) / gridDim.x);
    for (int above = levels.top; above < level; ++above) node = tree.first_child[node];
    return node;
  };
  for (int level = levels.end - 1; level >= levels.top; --level) {
    const int32_t begin = run_start(blockIdx.x, level), end = run_start(blockIdx.x + 1, level);
    for (int32_t block = begin + threadIdx.x; block < end; block += kThreads) visit(level, block);
    if (level > levels.top) __syncthreads();
  }
}

// The neighbors of the child `self` in `octant` of node `parent`. `occupancy` and `first_child`
// start at the parent's level, and `base` is what `first_child` calls the next level's first node.
ELEMENT Neighbors child_neighbors(int32_t parent, const Neighbors& around, int octant, int32_t self,
                                  const uint8_t* occupancy, const int32_t* first_child,
                                  int32_t base) {
  Neighbors found;
  UNROLL for (int side = 0; side < 6; ++side) {
    const bool outside = is_outside(octant, side);
    const int32_t block = outside ? around.at[side] : parent;
    const uint32_t children = outside && block == parent ? 0 : occupancy[block];
    const uint32_t bit = 1u << mirrored(octant, side);
    found.at[side] =
        children & bit ? first_child[block] - base + count_bits(children & (bit - 1)) : self;
  }
  return found;
}

}  // namespace gpu_codec
