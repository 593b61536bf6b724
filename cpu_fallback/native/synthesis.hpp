// Predictive RAHT on one tree, over the frames of one group: the decoder, and the encoder's loop.
//
// It descends a level at a time. In each span it carries the details over from the last frame, adds
// this frame's integers to the few blocks that have any, and predicts every block's children.
#pragma once

#include <utility>

#include "cpu_fallback/native/packs.hpp"
#include "cpu_fallback/native/signal.hpp"
#include "cuda_kernels/arithmetic/color.h"

namespace gpu_codec {

// Most butterflies join light spans, and a table spares those two divisions and a root.
extern const std::array<std::array<Butterfly, 64>, 64> kLightButterflies;

// By occupancy, the butterfly that each child owns: the one that parts it from the child before.
constexpr auto kOwned = [] {
  std::array<std::array<uint8_t, 8>, 256> table{};
  for (uint32_t occupancy = 1; occupancy < 256; ++occupancy) {
    for (uint32_t left = occupancy, c = 1; left & (left - 1); left &= left - 1, ++c) {
      const uint32_t before = std::countr_zero(left), octant = std::countr_zero(left & (left - 1));
      table[occupancy][c] = uint8_t(octant & ~(std::bit_floor(before ^ octant) - 1));
    }
  }
  return table;
}();

template <class Signal, class Width>
class Synthesis : public AnySignalCoder<Signal> {
 public:
  Synthesis(Workers& workers, const Tree& tree)
      : tree_(tree),
        packs_(workers, tree),
        means_(tree.blocks()),
        histories_(packs_.spans.size()),
        slots_(packs_.packs.size()) {}

  const Leaf<Signal>* decode(const SymbolsView& symbols, const int32_t* steps) override {
    if (!leaves_.size()) leaves_ = Buffer<Leaf<Signal>>(packs_.leaf_seats);
    const bool has_root = !symbols.nodes.empty() && symbols.nodes[0] == 0;
    code_root(symbols.blends[0], steps, [&](One) { return has_root ? symbols.row(0) : Row{}; });
    for (int level = 0; level < tree_.depth; ++level) {
      packs_.for_spans(level, [&](size_t number) {
        histories_[number].advance(symbols.blends[level]);
        add_symbols(packs_.spans[number], histories_[number], symbols, steps);
        decode_span(packs_.spans[number], histories_[number]);
      });
    }
    return leaves_.data();
  }

  Buffer<int32_t> seat_leaves() const override { return packs_.seat_leaves(); }

 protected:
  static constexpr int kBlocks = Width::kBlocks;
  using One = typename Width::One;
  using Wide = typename Width::Wide;
  using Pack = typename Packs<Width>::Pack;
  using Children = typename Packs<Width>::Children;

  // The details of one span, in the last frame and the one before. Many packs never have a
  // nonzero: those share the first eight slots, which stay zero.
  struct History {
    static constexpr size_t kShared = 8;
    std::vector<Wide> details = std::vector<Wide>(kShared);
    std::vector<Wide> older = std::vector<Wide>(Signal::kHasVelocity ? kShared : 0);

    Past<Signal, Wide> past(size_t slot) const {
      return {details[slot], Signal::kHasVelocity ? older[slot] : Wide::all(0)};
    }

    void advance(int blend) {
      if (!Signal::kHasVelocity && blend == 1 << kBlendBits) return;
      for (size_t slot = kShared, end = details.size(); slot < end; ++slot) {
        const Wide detail = past(slot).detail(blend);
        if (Signal::kHasVelocity) older[slot] = details[slot];
        details[slot] = detail;
      }
    }

    uint16_t add_slots(int count) {
      details.resize(details.size() + count);
      if (Signal::kHasVelocity) older.resize(details.size());
      return uint16_t(details.size() - count);
    }
  };

  static Wide gather(const Row* rows, const int32_t* indexes, int32_t plus = 0) {
    return Width::gather(rows, [=](int lane) { return ptrdiff_t{indexes[lane]} + plus; });
  }

  static void scatter(Wide value, Row* rows, const int32_t* indexes, int32_t plus = 0) {
    Width::scatter(value, rows, [=](int lane) { return ptrdiff_t{indexes[lane]} + plus; });
  }

  static Wide spatial_offset(const Gradient<Wide>& gradient, const Children& child) {
    const struct {
      decltype(Width::widen(child.share)) offset[3];
    } place{{Width::widen(child.offset[0]), Width::widen(child.offset[1]),
             Width::widen(child.offset[2])}};
    return gradient.offset(place);
  }

  // Hardware cannot foresee the order of packs, so each fetches its share of the next span's rows.
  void prefetch_ahead(const Pack& pack) const {
    UNROLL for (int lane = 0; lane < kBlocks; lane += 2) {
      prefetch(means_.data(), size_t(pack.node[lane]) + Span::kMostBlocks);
    }
  }

  Gradient<Wide> gradient(int level, const Pack& pack, Wide mean, const Row* means) const {
    if (!tree_.predictive) return {{Wide::all(0), Wide::all(0), Wide::all(0)}};
    const Row* const level_means = means + tree_.level_starts[level];
    const auto on = [around = packs_.neighbors[packs_.index(pack)].at](int side) {
      return [=](int lane) { return around[side][lane]; };
    };
    if (level + 1 == tree_.depth) {
      return central_gradient<Wide>(
          [&](int axis) { return Width::gather_gap(level_means, on(2 * axis), on(2 * axis + 1)); });
    }
    const auto& stored = packs_.slopes[packs_.index(pack)];
    struct {
      decltype(Width::widen(stored.of[0][0])) of[6][3];
    } slopes;
    UNROLL for (int side = 0; side < 6; ++side) {
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        slopes.of[side][axis] = Width::widen(stored.of[side][axis]);
      }
    }
    return fitted_gradient(
        mean, [&](int side) { return Width::gather(level_means, on(side)); }, slopes);
  }

  void find_offsets(const Pack& pack, const Gradient<Wide>& gradient, const History& history,
                    Wide* offsets) const {
    const Wide* const details = &history.details[slots_[packs_.index(pack)]];
    const Children* const children = &packs_.children[pack.children];
    for (int c = 0, count = pack.count; c < count; ++c)
      offsets[c] = limited(spatial_offset(gradient, children[c]) + details[c], Signal::kLimit);
  }

  // Calls put(c, mean) for each child.
  void place(const Pack& pack, Wide mean, const Wide* offsets, auto put) const {
    const Children* const children = &packs_.children[pack.children];
    const int count = pack.count;
    Wide sum = Wide::all(0);
    for (int c = 0; c < count; ++c) sum = sum + offsets[c] * Width::widen(children[c].share);
    const Wide base = mean - round_shift(sum, kShareBits);
    for (int c = 0; c < count; ++c) put(c, limited(base + offsets[c], Signal::kLimit));
  }

  void place_inner(const Pack& pack, Wide mean, const Wide* offsets) const {
    place(pack, mean, offsets,
          [&, means = means_.data()](int c, Wide child) { scatter(child, means, pack.first, c); });
  }

  void hand_down(const Pack& pack) const {
    Row* const means = means_.data();
    UNROLL for (int lane = 0; lane < kBlocks; ++lane) {
      means[pack.first[lane]] = means[pack.node[lane]];
    }
  }

  template <class Integers>
  void code_root(int blend, const int32_t* steps, const Integers& integers_for) {
    const One predicted = Past<Signal, One>(root_, older_root_).detail(blend);
    const One change =
        dequantize_gaps<Signal, One>(integers_for(predicted), steps, root_spread(tree_.weights[0]));
    older_root_ = std::exchange(root_, limited(predicted + change, Signal::kLimit));
    store(root_, means_[0]);
  }

  Butterflies butterflies_of(const Pack& pack, int lane) const {
    int32_t weights[8] = {};
    // The pack's own copy of the weights is in the cache, and is whole unless the block is heavy.
    const Children* const children = &packs_.children[pack.children];
    const bool is_heavy = pack.heavy >> lane & 1;
    for (uint32_t left = tree_.occupancy[pack.node[lane]], c = 0; left; left &= left - 1, ++c) {
      weights[std::countr_zero(left)] =
          is_heavy ? tree_.weights[pack.first[lane] + c] : children[c].weight[lane];
    }
    return Butterflies(weights, [](int32_t left, int32_t right) {
      return (left | right) < 64 ? kLightButterflies[left][right] : join_spans(left, right);
    });
  }

  // Adds the integers that `sent` marks to one block's details.
  void correct(const Pack& pack, int lane, History& history, const Butterflies& butterflies,
               const Row (&integers)[8], uint32_t sent, const int32_t* steps) {
    One changes[8];
    butterflies.synthesize<Signal>(integers, sent, steps, changes);
    uint16_t& slot = slots_[packs_.index(pack)];
    if (!slot) slot = history.add_slots(pack.count);
    Wide* detail = &history.details[slot];
    for (uint32_t left = tree_.occupancy[pack.node[lane]]; left; left &= left - 1, ++detail) {
      const One sum = Width::get(*detail, lane) + changes[std::countr_zero(left)];
      Width::set(*detail, lane, limited(sum, 2 * Signal::kLimit));
    }
  }

  const Tree& tree_;
  const Packs<Width> packs_;
  Buffer<Row> means_;  // each inner node's decoded mean
  std::vector<History> histories_;
  std::vector<uint16_t> slots_;  // where each pack's details are in its span's history

 private:
  static void store_leaves(Wide means, Row* leaves) {
    Width::scatter(means, leaves, [](int lane) { return lane; });
  }

  static void store_leaves(Wide means, uint32_t* leaves) {
    const Wide rgb = yuv_to_rgb(means);
    Width::deposit(rgb[0] + rgb[1] * 0x100 + rgb[2] * 0x10000, leaves);
  }

  void decode_span(const Span& span, const History& history) {
    const bool is_last = span.level + 1 == tree_.depth;
    Leaf<Signal>* next = leaves_.data() + span.first_seat;
    const auto put_leaves = [&](int /*child*/, Wide means) {
      store_leaves(means, std::exchange(next, next + kBlocks));
    };
    for (const Pack& pack : packs_.of(span)) {
      prefetch_ahead(pack);
      if (pack.count == 1) {
        is_last ? put_leaves(0, gather(means_.data(), pack.node)) : hand_down(pack);
        continue;
      }
      Wide offsets[8];
      const Wide mean = gather(means_.data(), pack.node);
      find_offsets(pack, gradient(span.level, pack, mean, means_.data()), history, offsets);
      is_last ? place(pack, mean, offsets, put_leaves) : place_inner(pack, mean, offsets);
    }
  }

  void add_symbols(const Span& span, History& history, const SymbolsView& symbols,
                   const int32_t* steps) {
    const auto nodes = symbols.nodes;
    size_t next = std::ranges::lower_bound(nodes, tree_.first_child[span.begin]) - nodes.begin();
    const auto is_before = [&](int32_t end) { return next < nodes.size() && nodes[next] < end; };
    for (int32_t node = span.begin; is_before(tree_.first_child[span.end]);) {
      // A block has at most eight children, so this stride cannot overshoot.
      while (!is_before(tree_.first_child[node + 1]))
        node += 1 + (nodes[next] - tree_.first_child[node + 1]) / 8;
      Row integers[8];
      uint32_t sent = 0;
      for (; is_before(tree_.first_child[node + 1]); ++next) {
        const int s = kOwned[tree_.occupancy[node]][nodes[next] - tree_.first_child[node]];
        integers[s] = symbols.row(next);
        sent |= 1u << s;
      }
      const Pack& pack = packs_.of(span)[packs_.lanes[node] / kBlocks];
      const int lane = packs_.lanes[node] % kBlocks;
      correct(pack, lane, history, butterflies_of(pack, lane), integers, sent, steps);
    }
  }

  Buffer<Leaf<Signal>> leaves_;
  One root_ = One::all(0), older_root_ = One::all(0);  // its detail is its mean
};

}  // namespace gpu_codec
