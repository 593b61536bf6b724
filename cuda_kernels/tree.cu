// The octree over sorted Morton codes (Algorithm 3), with the tables that prediction needs.
//
// An item opens a node at every level from the one where its code parts from the code before. So a
// node's number counts the earlier items that open one at its level: a scan, of all levels at once.
#include "tree.cuh"

using namespace gpu_codec;

namespace {

// The level of the first node that item i opens. Past the leaves if it opens none.
ELEMENT int parting_level(const int64_t* codes, int32_t i, int32_t count, int depth) {
  if (i >= count) return depth + 1;
  if (i == 0) return 0;
  const int differing_bits = 64 - __clzll(codes[i] ^ codes[i - 1]);
  return depth + 1 - (differing_bits + 2) / 3;
}

// In shared memory: which of a tile's items open a node, at each level.
struct Openings {
  uint32_t lanes[kMaxLevels + 1][kWarps];

  ELEMENT void mark(int parting, int depth) {
    for (int level = 0; level <= depth; ++level) {
      const uint32_t opening = __ballot_sync(kWholeWarp, parting <= level);
      if (lane_index() == 0) lanes[level][warp_index()] = opening;
    }
    __syncthreads();
  }

  ELEMENT int32_t in_warps(int level, int warps) const {
    int32_t count = 0;
    for (int warp = 0; warp < warps; ++warp) count += count_bits(lanes[level][warp]);
    return count;
  }

  ELEMENT int32_t before_this_thread(int level) const {
    const uint32_t earlier = lanes[level][warp_index()] & ((1u << lane_index()) - 1);
    return in_warps(level, warp_index()) + count_bits(earlier);
  }
};

}  // namespace

// `tile_counts` has a row for each level of nodes.
KERNEL count_nodes(const int64_t* codes, int32_t count, int32_t depth, int32_t* tile_counts) {
  __shared__ Openings openings;
  openings.mark(parting_level(codes, thread_index(), count, depth), depth);
  const int level = threadIdx.x;
  if (level > depth) return;
  tile_counts[level * gridDim.x + blockIdx.x] = openings.in_warps(level, kWarps);
}

// Fills in `first_child`, each node's octant, and the first item of each leaf.
KERNEL link_nodes(const __grid_constant__ Tree tree, const int64_t* codes, int32_t count,
                  const int32_t* tile_starts, uint8_t* octants, int32_t* starts) {
  __shared__ Openings openings;
  const int32_t i = thread_index();
  const int parting = parting_level(codes, i, count, tree.depth);
  openings.mark(parting, tree.depth);
  for (int32_t level = tree.depth, child = 0; level >= parting; --level) {
    const int32_t index =
        tile_starts[level * gridDim.x + blockIdx.x] + openings.before_this_thread(level);
    const int32_t node = tree.level_starts[level] + index;
    octants[node] = uint8_t(codes[i] >> 3 * (tree.depth - level) & 7);
    if (level == tree.depth) {
      starts[index] = i;
    } else {
      tree.first_child[node] = child;
    }
    child = node;
  }
  if (i == 0) {
    starts[tree.level_size(tree.depth)] = count;
    tree.first_child[tree.blocks()] = tree.level_starts[tree.depth + 1];
  }
}

// Fills in occupancy, weights and places. A leaf weighs its items, or 1 if `starts` is null.
KERNEL weigh_levels(const __grid_constant__ Tree tree, Levels levels, const uint8_t* octants,
                    const int32_t* starts, int32_t spatial_depth, Centroid* centroids) {
  ascend(tree, levels, [&](int level, int32_t block) {
    const int32_t first = tree.first_child[block], end = tree.first_child[block + 1];
    const bool is_last = level + 1 == tree.depth;
    uint32_t occupancy = 0;
    for (int32_t child = first; child < end; ++child) {
      occupancy |= 1u << octants[child];
      const int32_t leaf = child - tree.blocks();
      if (is_last) tree.weights[child] = starts ? starts[leaf + 1] - starts[leaf] : 1;
    }
    tree.occupancy[block] = uint8_t(occupancy);
    const auto inside = [&](int c, int axis) -> int32_t {
      return is_last ? kCubeMiddle : centroids[first + c].at[axis];
    };
    int32_t at[3];
    tree.weights[block] = weigh_block(end - first, int32_t(occupancy), level < spatial_depth,
                                      tree.weights + first, inside, tree.places + first, at);
    centroids[block] = {{uint8_t(at[0]), uint8_t(at[1]), uint8_t(at[2])}};
  });
}

// Fills in each block's slopes and its children's neighbors. The root's neighbors start as zeros.
KERNEL fit_levels(const __grid_constant__ Tree tree, Levels levels, const Centroid* centroids) {
  descend(tree, levels, [&](int level, int32_t block) {
    if (level + 1 == tree.depth) return;
    const int32_t start = tree.level_starts[level], base = tree.level_starts[level + 1];
    const Neighbors around = tree.neighbors[block];
    const uint32_t occupancy = tree.occupancy[block];
    int32_t child = tree.first_child[block];
    for (uint32_t left = occupancy; left; left &= left - 1, ++child) {
      tree.neighbors[child] =
          child_neighbors(block - start, around, __ffs(left) - 1, child - base,
                          tree.occupancy + start, tree.first_child + start, base);
    }
    if (count_bits(occupancy) == 1) return;  // an only child is not predicted
    tree.slopes[block] = fit_slopes(block - start, around, centroids + start);
  });
}
