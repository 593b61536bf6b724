#include "cpu_fallback/native/tree.hpp"

#include <numeric>
#include <stdexcept>

namespace gpu_codec {

constexpr size_t kBlocksPerSpan = 2048;

Tree::Tree(Workers& workers, std::span<const int64_t> codes, const int32_t* starts, int depth,
           int spatial_depth, bool predictive)
    : depth(depth), predictive(predictive), level_starts(depth + 2) {
  link(codes);
  weights = Buffer<int32_t>(nodes());
  places = Buffer<Place>(nodes());
  workers.for_spans(codes.size(), 1 << 16, [&](size_t begin, size_t end) {
    int32_t* leaves = &weights[blocks()];
    for (size_t i = begin; i < end; ++i) leaves[i] = starts ? starts[i + 1] - starts[i] : 1;
  });
  const Buffer<Centroid> centroids(blocks());
  for (int level = depth - 1; level >= 0; --level) {
    workers.for_spans(level_size(level), kBlocksPerSpan, [&](size_t begin, size_t end) {
      for (size_t block = level_starts[level] + begin; block < level_starts[level] + end; ++block) {
        const int32_t child = first_child[block];
        weigh_block(occupancy[block], level < spatial_depth, &weights[child],
                    level + 1 < depth ? &centroids[child] : nullptr, &places[child], weights[block],
                    centroids[block]);
      }
    });
  }
  if (!predictive) return;

  neighbors = Buffer<Neighbors>(blocks());
  neighbors[0] = {};
  slopes = Buffer<Slopes>(level_starts[depth - 1]);
  for (int level = 0; level + 1 < depth; ++level) {
    const int32_t start = level_starts[level];
    find_child_neighbors(workers, level_size(level), &neighbors[start], &occupancy[start],
                         &first_child[start], &neighbors[level_starts[level + 1]]);
    workers.for_spans(level_size(level), kBlocksPerSpan / 4, [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) {
        if (std::has_single_bit(occupancy[start + i])) continue;  // an only child is not predicted
        slopes[start + i] = fit_slopes(int32_t(i), neighbors[start + i], &centroids[start]);
      }
    });
  }
}

// Numbers the nodes, and fills in `first_child` and `occupancy`.
void Tree::link(std::span<const int64_t> codes) {
  // Two adjacent leaves part at the level of the highest bit in which they differ.
  int64_t partings[64] = {};
  for (size_t i = 1; i < codes.size(); ++i)
    ++partings[std::bit_width(uint64_t(codes[i] ^ codes[i - 1]))];
  int64_t size = 1, total = 0;
  for (int level = 0; level <= depth; ++level) {
    total += size;
    if (total > INT32_MAX) throw std::bad_alloc();
    level_starts[level + 1] = int32_t(total);
    for (int bit = 3 * (depth - level); bit > std::max(0, 3 * (depth - level - 1)); --bit)
      size += partings[bit];
  }

  first_child = Buffer<int32_t>(blocks() + 1);
  occupancy = Buffer<uint8_t>(blocks());
  const Buffer<int64_t> parents(level_size(depth - 1));
  const int64_t* children = codes.data();
  first_child[0] = 1;
  // Free of branches, which would mispredict at most blocks: every child overwrites its block's
  // entries, and the last one's stay.
  for (int level = depth - 1; level >= 0; --level, children = parents.data()) {
    const int32_t base = level_starts[level + 1], count = level_size(level + 1);
    int32_t* ends = &first_child[level_starts[level] + 1];
    uint8_t* masks = &occupancy[level_starts[level]];
    int64_t* above = parents.data();
    int64_t block = -1, previous = -1;
    uint32_t mask = 0;
    for (int32_t i = 0; i < count; ++i) {
      const int64_t code = children[i], parent = code >> 3;
      const uint32_t is_new = parent != previous;
      block += is_new;
      mask = (mask & (is_new - 1)) | 1u << (code & 7);
      masks[block] = uint8_t(mask);
      ends[block] = base + i + 1;
      above[block] = previous = parent;
    }
  }
}

void find_child_neighbors(Workers& workers, size_t blocks, const Neighbors* around,
                          const uint8_t* occupancy, const int32_t* first_child,
                          Neighbors* children) {
  workers.for_spans(blocks, kBlocksPerSpan, [=](size_t begin, size_t end) {
    const int32_t base = first_child[0];
    for (size_t block = begin; block < end; ++block) {
      int32_t child = first_child[block] - base;
      for (uint32_t left = occupancy[block]; left; left &= left - 1, ++child) {
        children[child] = child_neighbors(int32_t(block), around[block], std::countr_zero(left),
                                          child, occupancy, first_child, base);
      }
    }
  });
}

}  // namespace gpu_codec
