// A tree's blocks in packs that fill a register, with the tables that predict their children.
//
// A pack's blocks come from one span and have the same count of children. So a loop over children
// serves them all at once, and does not mispredict its end as it would in Morton order.
#pragma once

#include "cpu_fallback/native/tree.hpp"
#include "cpu_fallback/native/widths.hpp"
#include "cuda_kernels/arithmetic/predict.h"

namespace gpu_codec {

// A run of one level's blocks: one thread's task, small enough to stay in its cache.
struct Span {
  static constexpr int kMostBlocks = 512;

  int level;
  int32_t begin, end;
  int32_t first_pack, end_pack, first_children;
  int32_t first_seat;  // of its leaves, on the last level
};

template <class Width>
class Packs {
 public:
  static constexpr int kBlocks = Width::kBlocks;
  static constexpr int kHeaviest = 4095;

  // Lanes past the last block repeat it. Masks have a bit for each lane that has its own.
  struct Pack {
    int32_t node[kBlocks], first[kBlocks];
    int32_t children;  // the index of its first Children, if `count` is over 1
    uint8_t count;
    uint8_t blocks;
    uint8_t heavy;    // over kHeaviest
    uint8_t sampled;  // by the choice of a blend
  };

  // The nth child of each block: its Place, and its weight up to kHeaviest.
  struct Children {
    int8_t offset[3][kBlocks];
    int16_t share[kBlocks], weight[kBlocks];
  };

  struct PackNeighbors {
    RowOffset at[6][kBlocks];
  };

  struct PackSlopes {
    int16_t of[6][3][kBlocks];
  };

  Packs(Workers& workers, const Tree& tree) : workers_(workers), tree_(tree), first_span_(1) {
    for (int level = 0; level < tree.depth; ++level) {
      const int32_t end = tree.level_starts[level + 1];
      for (int32_t begin = tree.level_starts[level]; begin < end; begin = spans.back().end)
        spans.push_back(
            {level, begin, begin + std::min(Span::kMostBlocks, end - begin), 0, 0, 0, 0});
      first_span_.push_back(spans.size());
    }
    const std::vector<Counts> counts = lay_out();
    const Buffer<Centroid> centroids(tree.blocks());
    for (int level = tree.depth - 1; level >= 0; --level) {
      for_spans(level, [&](size_t number) {
        deal(spans[number], counts[number]);
        for (Pack& pack : of(spans[number])) weigh(level, pack, centroids.data());
        if (tree.predictive) list_neighbors(spans[number]);
      });
      if (!tree.predictive || level + 1 == tree.depth) continue;
      for_spans(level, [&](size_t number) {
        for (const Pack& pack : of(spans[number])) fit(level, pack, centroids.data());
      });
    }
  }

  std::span<Pack> of(const Span& span) const {
    return {&packs[span.first_pack], &packs[span.end_pack]};
  }
  size_t index(const Pack& pack) const { return &pack - packs.data(); }

  // Calls work(number) for each span of a level, from several threads.
  template <class Work>
  void for_spans(int level, const Work& work) const {
    const size_t first = first_span_[level], count = first_span_[level + 1] - first;
    workers_.for_spans(count, count / (16 * workers_.threads()) + 1, [&](size_t begin, size_t end) {
      for (size_t number = first + begin; number < first + end; ++number) work(number);
    });
  }

  // Leaves are seated by pack, then by child, then by lane: the order in which they are decoded.
  Buffer<int32_t> seat_leaves() const {
    Buffer<int32_t> found(tree_.level_size(tree_.depth));
    for_spans(tree_.depth - 1, [&](size_t number) {
      int32_t seat = spans[number].first_seat;
      for (const Pack& pack : of(spans[number])) {
        for (int lane = 0, used = count_bits(pack.blocks); lane < used; ++lane) {
          int32_t* const out = &found[pack.first[lane] - tree_.blocks()];
          for (int c = 0, count = pack.count; c < count; ++c) out[c] = seat + c * kBlocks + lane;
        }
        seat += pack.count * kBlocks;
      }
    });
    return found;
  }

  std::vector<Span> spans;
  Buffer<Pack> packs;
  Buffer<Children> children;
  Buffer<PackNeighbors> neighbors;  // per pack, if the tree is predictive
  Buffer<PackSlopes> slopes;        // per pack above the last level, if the tree is predictive
  Buffer<uint16_t> lanes;           // per block: its lane, counted on through its span's packs
  size_t leaf_seats = 0;

 private:
  using Counts = std::array<uint16_t, 9>;  // of a span's blocks, by their count of children

  static int packs_for(int blocks) { return (blocks + kBlocks - 1) / kBlocks; }

  std::vector<Counts> lay_out() {
    std::vector<Counts> counts(spans.size());
    workers_.for_spans(spans.size(), 16, [&](size_t begin, size_t end) {
      for (size_t number = begin; number < end; ++number) {
        for (int32_t node = spans[number].begin; node < spans[number].end; ++node)
          ++counts[number][tree_.child_count(node)];
      }
    });
    int32_t pack_count = 0, children_count = 0;
    for (size_t number = 0; number < spans.size(); ++number) {
      spans[number].first_pack = pack_count;
      spans[number].first_children = children_count;
      spans[number].first_seat = int32_t(leaf_seats);
      for (int count = 1; count <= 8; ++count) {
        if (spans[number].level + 1 == tree_.depth)
          leaf_seats += count * kBlocks * packs_for(counts[number][count]);
        pack_count += packs_for(counts[number][count]);
        if (count > 1) children_count += count * packs_for(counts[number][count]);
      }
      spans[number].end_pack = pack_count;
    }
    if (leaf_seats > INT32_MAX) throw std::bad_alloc();
    packs = Buffer<Pack>(pack_count);
    neighbors = Buffer<PackNeighbors>(tree_.predictive ? pack_count : 0);
    children = Buffer<Children>(children_count);
    slopes =
        Buffer<PackSlopes>(tree_.predictive ? spans[first_span_[tree_.depth - 1]].first_pack : 0);
    lanes = Buffer<uint16_t>(tree_.blocks());
    return counts;
  }

  // Gives each of a span's blocks a lane of a pack.
  void deal(const Span& span, const Counts& counts) {
    Pack* const own = &packs[span.first_pack];
    uint32_t next[9];
    for (int count = 1, pack = 0, at = span.first_children; count <= 8; ++count) {
      next[count] = pack * kBlocks;
      for (int left = counts[count]; left > 0; left -= kBlocks, at += count > 1 ? count : 0) {
        const auto blocks = uint8_t((1 << std::min(left, kBlocks)) - 1);
        own[pack++] = {{}, {}, at, uint8_t(count), blocks, 0, 0};
      }
    }
    for (int32_t node = span.begin; node < span.end; ++node) {
      const uint32_t lane = next[tree_.child_count(node)]++;
      lanes[node] = uint16_t(lane);
      own[lane / kBlocks].node[lane % kBlocks] = node;
      own[lane / kBlocks].first[lane % kBlocks] = tree_.first_child[node];
    }
    for (int count = 1; count <= 8; ++count) {
      Pack& last = own[next[count] / kBlocks];
      for (int lane = next[count] % kBlocks; lane % kBlocks; ++lane) {
        last.node[lane] = last.node[lane - 1];
        last.first[lane] = last.first[lane - 1];
      }
    }
    const int32_t start = tree_.level_starts[span.level];
    const int64_t stride = blend_stride(tree_.level_size(span.level));
    for (int64_t node = span.begin + (stride - (span.begin - start) % stride) % stride;
         node < span.end; node += stride)
      own[lanes[node] / kBlocks].sampled |= uint8_t(1 << lanes[node] % kBlocks);
  }

  void weigh(int level, Pack& pack, Centroid* centroids) {
    using Column = typename Width::Column;
    const int count = pack.count;
    Column weights[8], centroid[3];
    for (int c = 0; c < count; ++c)
      weights[c] = Width::collect([&](int lane) { return tree_.weights[pack.first[lane] + c]; });
    const auto inside = [&](int c, int axis) {
      if (level + 1 == tree_.depth) return Column(kCubeMiddle);
      const auto word = [&](int lane) {
        return std::bit_cast<int32_t>(centroids[pack.first[lane] + c]);
      };
      return Width::collect(word) >> 8 * axis & 0xFF;
    };
    struct {
      Column offset[3], share;
    } places[8];
    const Column occupancy =
        Width::collect([&](int lane) { return tree_.occupancy[pack.node[lane]]; });
    int32_t totals[kBlocks], words[kBlocks];
    Width::deposit(weigh_block(count, occupancy, level < tree_.spatial_depth, weights, inside,
                               places, centroid),
                   totals);
    Width::deposit(centroid[0] + centroid[1] * 0x100 + centroid[2] * 0x10000, words);
    UNROLL for (int lane = 0; lane < kBlocks; ++lane) {
      centroids[pack.node[lane]] = std::bit_cast<Centroid>(words[lane]);
      pack.heavy |= uint8_t((totals[lane] > kHeaviest) << lane);
    }
    for (int c = 0; c < count && count > 1; ++c) {
      Children& out = children[pack.children + c];
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        Width::deposit(places[c].offset[axis], out.offset[axis]);
      }
      Width::deposit(places[c].share, out.share);
      Width::deposit(lesser(weights[c], Column(kHeaviest)), out.weight);
    }
  }

  // A copy in the order of packs, which every frame can then read from end to end.
  void list_neighbors(const Span& span) {
    for (const Pack& pack : of(span)) {
      if (pack.count == 1) continue;
      PackNeighbors& out = neighbors[index(pack)];
      for (int lane = 0; lane < kBlocks; ++lane) {
        const Neighbors around = tree_.neighbors[pack.node[lane]];
        UNROLL for (int side = 0; side < 6; ++side) out.at[side][lane] = RowOffset(around.at[side]);
      }
    }
  }

  void fit(int level, const Pack& pack, const Centroid* centroids) {
    if (pack.count == 1) return;  // an only child is not predicted
    const int32_t start = tree_.level_starts[level];
    PackSlopes& out = slopes[index(pack)];
    if constexpr (kBlocks == 1) {
      out = std::bit_cast<PackSlopes>(
          fit_slopes(pack.node[0] - start, tree_.neighbors[pack.node[0]], centroids + start));
    } else {
      int32_t to[6][3][kBlocks];
      for (int lane = 0; lane < kBlocks; ++lane) {
        const int32_t node = pack.node[lane];
        UNROLL for (int side = 0; side < 6; ++side) {
          UNROLL for (int axis = 0; axis < 3; ++axis) {
            to[side][axis][lane] =
                distance_to(node - start, tree_.neighbors[node], centroids + start, side, axis);
          }
        }
      }
      fit_planes(to, out.of);
    }
  }

  Workers& workers_;
  const Tree& tree_;
  std::vector<size_t> first_span_;  // per level, and one more
};

}  // namespace gpu_codec
