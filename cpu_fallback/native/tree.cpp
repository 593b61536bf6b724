#include "cpu_fallback/native/tree.hpp"

#include <stdexcept>

namespace gpu_codec {

constexpr size_t kBlocksPerSpan = 2048;

Tree::Tree(Workers& workers, std::span<const int64_t> codes, const int32_t* starts, int depth,
           int spatial_depth, bool predictive)
    : depth(depth), spatial_depth(spatial_depth), predictive(predictive), level_starts(depth + 2) {
  link(workers, codes);
  weigh(workers, starts);
  if (!predictive) return;
  neighbors = Buffer<Neighbors>(blocks());
  neighbors[0] = {};
  for (int level = 0; level + 1 < depth; ++level) {
    const int32_t start = level_starts[level];
    find_child_neighbors(workers, level_size(level), &neighbors[start], &occupancy[start],
                         &first_child[start], &neighbors[level_starts[level + 1]]);
  }
}

// Numbers the nodes, and fills in `first_child` and `occupancy`. Two adjacent leaves part at the
// level of the highest bit in which they differ, so a count of those places each thread's work.
void Tree::link(Workers& workers, std::span<const int64_t> codes) {
  constexpr size_t kGrain = 1 << 14;
  using Counts = std::array<int64_t, 22>;
  std::vector<Counts> before(Workers::span_count(codes.size(), kGrain) + 1);
  workers.for_spans(codes.size(), kGrain, [&](size_t begin, size_t end) {
    uint32_t partings[4][64] = {};  // four, so that no count waits for the last
    for (size_t i = std::max<size_t>(begin, 1); i < end; ++i)
      ++partings[i % 4][std::bit_width(uint64_t(codes[i] ^ codes[i - 1]))];
    Counts& started = before[begin / kGrain + 1];
    started[0] = begin == 0;
    for (int level = 1; level <= depth; ++level) {
      started[level] = started[level - 1];
      for (int bit = 3 * (depth - level) + 1; bit <= 3 * (depth - level + 1); ++bit)
        for (const auto& counts : partings) started[level] += counts[bit];
    }
  });
  for (int level = 0; level <= depth; ++level) {
    for (size_t part = 1; part < before.size(); ++part)
      before[part][level] += before[part - 1][level];
    const int64_t total = level_starts[level] + before.back()[level];
    if (total > INT32_MAX) throw std::bad_alloc();
    level_starts[level + 1] = int32_t(total);
  }

  first_child = Buffer<int32_t>(blocks() + 1);
  occupancy = Buffer<uint8_t>(blocks());
  first_child[0] = 1;
  Buffer<int64_t> below;
  for (int level = depth - 1; level >= 0; --level) {
    Buffer<int64_t> above(level_size(level));
    const int64_t* const children = level + 1 == depth ? codes.data() : below.data();
    const int32_t base = level_starts[level + 1], count = level_size(level + 1);
    int32_t* const ends = &first_child[level_starts[level] + 1];
    uint8_t* const masks = &occupancy[level_starts[level]];
    int64_t* const parents = above.data();
    // A part takes the blocks that start in it, whole.
    const auto first_of = [&](size_t part) {
      int64_t i = before[part][level + 1];
      while (i > 0 && i < count && children[i] >> 3 == children[i - 1] >> 3) ++i;
      return int32_t(i);
    };
    // Free of branches: every child overwrites its block's entries, and the last one's stay.
    const auto link_parts = [=, &before](size_t begin, size_t end) {
      int64_t block = before[begin][level] - 1, previous = -1;
      uint32_t mask = 0;
      for (int32_t i = first_of(begin), stop = first_of(end); i < stop; ++i) {
        const int64_t code = children[i], parent = code >> 3;
        const uint32_t is_new = parent != previous;
        block += is_new;
        mask = (mask & (is_new - 1)) | 1u << (code & 7);
        masks[block] = uint8_t(mask);
        ends[block] = base + i + 1;
        parents[block] = previous = parent;
      }
    };
    workers.for_spans(before.size() - 1, count < int32_t(kGrain) ? before.size() : 1, link_parts);
    below = std::move(above);
  }
}

// A node's weight is the difference of two running sums of the leaves' weights.
void Tree::weigh(Workers& workers, const int32_t* starts) {
  weights = Buffer<int32_t>(nodes());
  const int32_t leaves = level_size(depth);
  workers.for_spans(leaves, 1 << 16, [=, out = &weights[blocks()]](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) out[i] = starts ? starts[i + 1] - starts[i] : 1;
  });
  Buffer<int32_t> sums;
  for (int level = depth - 1; level >= 0; --level) {
    Buffer<int32_t> above(level_size(level) + 1);
    const int32_t *const firsts = &first_child[level_starts[level]], base = level_starts[level + 1];
    const auto before = [=](size_t block) {
      return starts ? starts[firsts[block] - base] : firsts[block] - base;
    };
    above[0] = 0;
    workers.for_spans(
        level_size(level), 1 << 14,
        [=, out = &weights[level_starts[level]], ends = &above[1]](size_t begin, size_t end) {
          for (size_t i = begin; i < end; ++i) out[i] = (ends[i] = before(i + 1)) - before(i);
        });
    sums = std::move(above);
    starts = sums.data();
  }
}

// A child's six sides, and two to spare, are the lanes of one vector.
constexpr int kSideLanes = 8;

// By octant: all ones where the neighbor is in the next block, and its bit of that block's
// occupancy.
constexpr auto kSides = [] {
  struct Sides {
    int32_t outside[kSideLanes], bit[kSideLanes];
  };
  std::array<Sides, 8> table{};
  for (int octant = 0; octant < 8; ++octant) {
    for (int side = 0; side < 6; ++side) {
      table[octant].outside[side] = -is_outside(octant, side);
      table[octant].bit[side] = 1 << mirrored(octant, side);
    }
  }
  return table;
}();

// Unlike the instruction, this vectorizes.
static int32_t count_byte_bits(int32_t bits) {
  bits -= bits >> 1 & 0x55;
  bits = (bits & 0x33) + (bits >> 2 & 0x33);
  return (bits + (bits >> 4)) & 0x0F;
}

void find_child_neighbors(Workers& workers, size_t blocks, const Neighbors* around,
                          const uint8_t* occupancy, const int32_t* first_child,
                          Neighbors* children) {
  workers.for_spans(blocks, kBlocksPerSpan, [=](size_t begin, size_t end) {
    const int32_t base = first_child[0];
    for (size_t block = begin; block < end; ++block) {
      int32_t their_masks[kSideLanes] = {}, their_firsts[kSideLanes] = {};
      UNROLL for (int side = 0; side < 6; ++side) {
        const size_t other = around[block].at[side];
        their_masks[side] = occupancy[other] & -int32_t(other != block);
        their_firsts[side] = first_child[other];
      }
      const int32_t own_mask = occupancy[block], own_first = first_child[block];
      for (int32_t left = own_mask, child = own_first; left; left &= left - 1, ++child) {
        const auto& [outside, bit] = kSides[std::countr_zero(uint32_t(left))];
        int32_t found[kSideLanes];
        KEEP_LOOP for (int side = 0; side < kSideLanes; ++side) {
          const int32_t mask = own_mask ^ ((own_mask ^ their_masks[side]) & outside[side]);
          const int32_t first = own_first ^ ((own_first ^ their_firsts[side]) & outside[side]);
          const int32_t index = first + count_byte_bits(mask & (bit[side] - 1));
          found[side] = (mask & bit[side] ? index : child) - base;
        }
        std::memcpy(&children[child - base], found, sizeof(Neighbors));
      }
    }
  });
}

}  // namespace gpu_codec
