// The signal coder: predictive RAHT on one tree, over the frames of one group.
//
// The encoder and the decoder make the same descent, a level at a time and each block on its own.
// They differ only in where a block's integers come from.
#pragma once

#include <array>
#include <utility>

#include "cpu_fallback/native/tree.hpp"
#include "cuda_kernels/arithmetic/predict.h"
#include "cuda_kernels/arithmetic/raht.h"

namespace gpu_codec {

// The rows of integers that are not all zero, by rising node, and each level's blend.
struct Symbols {
  std::vector<int32_t> nodes;
  std::vector<int32_t> values;
  std::vector<uint8_t> blends;

  void add(int32_t node, const Row& integers) {
    nodes.push_back(node);
    values.insert(values.end(), integers.channel, integers.channel + 3);
  }
};

struct SymbolsView {
  std::span<const int32_t> nodes;
  const int32_t* values;
  const uint8_t* blends;

  Row row(size_t i) const { return {{values[3 * i], values[3 * i + 1], values[3 * i + 2], 0}}; }
};

// Most butterflies join light spans, and a table spares those two divisions and a root.
inline const auto kLightButterflies = [] {
  std::array<std::array<Butterfly, 64>, 64> table{};
  for (int left = 0; left < 64; ++left) {
    for (int right = 0; right < 64; ++right) table[left][right] = join_spans(left, right);
  }
  return table;
}();

template <class Signal, class L>
class SignalCoder {
 public:
  SignalCoder(Workers& workers, const Tree& tree)
      : workers_(workers),
        tree_(tree),
        means_(tree.blocks()),
        details_(tree.nodes()),
        older_(Signal::kHasVelocity ? tree.nodes() : 0),
        has_past_(tree.blocks()) {
    forget(0, 1);
  }

  // Where the encoder's caller puts each frame's signal.
  Row* leaves() {
    if (!targets_.size()) {
      targets_ = Buffer<Row>(tree_.nodes());
      is_lonely_.resize(tree_.blocks());
    }
    return &targets_[tree_.blocks()];
  }

  Symbols encode(const Quantizer& quantizer) {
    Symbols symbols;
    average_blocks();
    for (int level = 0; level < tree_.depth; ++level)
      symbols.blends.push_back(uint8_t(choose_blend(level)));
    code_root(symbols.blends[0], quantizer.steps, [&](L predicted) {
      const L missed = L::load(targets_[0]) - predicted;
      Row integers{};
      for (int c = 0, gain = 0; c < 3; ++c) {
        const int64_t step = gap_step(quantizer.steps[c], root_spread(tree_.weights[0]));
        integers.channel[c] = quantize_gap(missed[c], step, quantizer.rounding, gain);
      }
      if (integers.channel[0] | integers.channel[1] | integers.channel[2]) symbols.add(0, integers);
      return integers;
    });
    for (int level = 0; level < tree_.depth; ++level) {
      std::vector<Symbols> spans(Workers::span_count(tree_.level_size(level), kBlocksPerSpan));
      workers_.for_spans(tree_.level_size(level), kBlocksPerSpan, [&](size_t begin, size_t end) {
        Quantizing source(*this, quantizer);
        descend(level, begin, end, symbols.blends[level], quantizer.steps, source, nullptr);
        spans[begin / kBlocksPerSpan] = std::move(source.found);
      });
      for (const Symbols& span : spans) {
        symbols.nodes.insert(symbols.nodes.end(), span.nodes.begin(), span.nodes.end());
        symbols.values.insert(symbols.values.end(), span.values.begin(), span.values.end());
      }
    }
    return symbols;
  }

  // Calls emit(leaf, mean) for every leaf, from several threads.
  template <class Emit>
  void decode(const SymbolsView& symbols, const int32_t* steps, const Emit& emit) {
    code_root(symbols.blends[0], steps, [&](L) {
      return !symbols.nodes.empty() && symbols.nodes[0] == 0 ? symbols.row(0) : Row{};
    });
    for (int level = 0; level < tree_.depth; ++level) {
      workers_.for_spans(tree_.level_size(level), kBlocksPerSpan, [&](size_t begin, size_t end) {
        Reading source(symbols, tree_.first_child[tree_.level_starts[level] + begin]);
        descend(level, begin, end, symbols.blends[level], steps, source, emit);
      });
    }
  }

 private:
  static constexpr size_t kBlocksPerSpan = 1024;

  struct Block {
    int32_t node, first, count;
  };

  // The encoder's source of integers.
  struct Quantizing {
    Quantizing(SignalCoder& coder, const Quantizer& quantizer)
        : coder(coder), quantizer(quantizer) {
      const auto zone = [&](int c) {
        return float(quantizer.steps[c]) * float(16 - quantizer.rounding) / 16;
      };
      dead_zone = L::of(int32_t(std::min(zone(0), 16383.f)), int32_t(std::min(zone(1), 16383.f)),
                        int32_t(std::min(zone(2), 16383.f)));
    }

    // No gap exceeds the range of what prediction missed, and no spread is under 2 / sqrt(weight).
    // That clears most blocks with no transform.
    bool may_send(const Block& block, const L* offsets) const {
      const Row* targets = &coder.targets_[block.first];
      L low = L::load(targets[0]) - offsets[0], high = low;
      for (int c = 1; c < block.count; ++c) {
        const L missed = L::load(targets[c]) - offsets[c];
        low = low.least(missed);
        high = high.most(missed);
      }
      const int32_t least_spread =
          int32_t(131000.f / std::sqrt(float(coder.tree_.weights[block.node])));
      return (high - low)
          .any_above((dead_zone * std::max(least_spread - 1, 0) >> kSpreadBits) - L::all(1));
    }

    uint32_t fetch(const Block& block, const L* offsets, const Butterflies& butterflies,
                   Row (&integers)[8]) {
      const uint32_t occupancy = coder.tree_.occupancy[block.node];
      L gaps[8];
      for (L& gap : gaps) gap = L::all(0);
      for (uint32_t left = occupancy, c = 0; left; left &= left - 1, ++c) {
        gaps[std::countr_zero(left)] = L::load(coder.targets_[block.first + c]) - offsets[c];
      }
      butterflies.analyze(gaps);
      bool clears_zone = false;
      UNROLL for (int s = 1; s < 8; ++s) {
        const L bound = (dead_zone * butterflies.spread(s) >> kSpreadBits) - L::all(1);
        clears_zone |= butterflies.exists(s) & gaps[s].most(L::all(0) - gaps[s]).any_above(bound);
      }
      if (!clears_zone) return 0;
      const uint32_t sent = butterflies.quantize(
          gaps, quantizer, quantizer.tolls[coder.is_lonely_[block.node]], integers);
      for (uint32_t left = sent; left; left &= left - 1) {
        const int s = std::countr_zero(left);
        found.add(block.first + Butterflies::owner(occupancy, s), integers[s]);
      }
      return sent;
    }

    void tell_children(const Block& block, bool sent) {
      const bool lonely = block.count == 1 ? coder.is_lonely_[block.node] : !sent;
      for (int c = 0; c < block.count; ++c) coder.is_lonely_[block.first + c] = lonely;
    }

    SignalCoder& coder;
    const Quantizer& quantizer;
    L dead_zone;  // at a spread of one; too small a value only costs time
    Symbols found;
  };

  // The decoder's source of integers.
  struct Reading {
    Reading(const SymbolsView& symbols, int32_t first_node)
        : symbols(symbols),
          next(std::ranges::lower_bound(symbols.nodes, first_node) - symbols.nodes.begin()) {}

    bool may_send(const Block& block, const L*) const {
      return next < symbols.nodes.size() && symbols.nodes[next] < block.first + block.count;
    }

    uint32_t fetch(const Block& block, uint32_t occupancy, const Butterflies& butterflies,
                   Row (&integers)[8]) {
      uint32_t sent = 0;
      for (; may_send(block, nullptr); ++next) {
        UNROLL for (int s = 1; s < 8; ++s) {
          if (butterflies.exists(s) &
              (block.first + Butterflies::owner(occupancy, s) == symbols.nodes[next])) {
            integers[s] = symbols.row(next);
            sent |= 1u << s;
          }
        }
      }
      return sent;
    }

    void tell_children(const Block&, bool) {}

    const SymbolsView& symbols;
    size_t next;
  };

  Block block_at(int32_t node) const {
    return {node, tree_.first_child[node], tree_.first_child[node + 1] - tree_.first_child[node]};
  }

  void forget(int32_t first, int32_t count) {
    std::fill_n(&details_[first], count, Row{});
    if (Signal::kHasVelocity) std::fill_n(&older_[first], count, Row{});
  }

  void remember(int32_t node, L detail) {
    if (Signal::kHasVelocity) older_[node] = details_[node];
    details_[node] = detail.row();
  }

  Past<Signal, L> past(int32_t node) const { return {details_.data(), older_.data(), node}; }

  Gradient<L> gradient_at(int level, int32_t node, const Row* means) const {
    if (!tree_.predictive) return {{L::all(0), L::all(0), L::all(0)}};
    const Row* level_means = means + tree_.level_starts[level];
    if (level + 1 == tree_.depth) return central_gradient<L>(tree_.neighbors[node], level_means);
    return fitted_gradient(L::load(means[node]), tree_.neighbors[node], tree_.slopes[node],
                           level_means);
  }

  void average_blocks() {
    for (int level = tree_.depth - 1; level >= 0; --level) {
      workers_.for_spans(
          tree_.level_size(level), 4 * kBlocksPerSpan, [&](size_t begin, size_t end) {
            const int32_t* ends = &tree_.first_child[1];
            const Place* places = tree_.places.data();
            Row* targets = targets_.data();
            int32_t node = int32_t(tree_.level_starts[level] + begin);
            const int32_t stop = tree_.first_child[tree_.level_starts[level] + end];
            // One flat loop, as a loop per block would mispredict its end.
            L sum = L::all(0);
            for (int32_t child = tree_.first_child[node], shares = 0; child < stop; ++child) {
              sum = sum + L::load(targets[child]) * places[child].share;
              targets[node] = round_shift(sum, kShareBits).row();
              shares = child + 1 == ends[node];
              node += shares;
              sum = sum * (1 - shares);
            }
          });
    }
  }

  int choose_blend(int level) {
    constexpr int kPlain = Signal::kHasVelocity ? 0 : 1 << kBlendBits;  // the last frame as it was
    if (!tree_.predictive) return kPlain;
    constexpr size_t kGrain = kBlendBlocks / 8;
    const int32_t stride = blend_stride(tree_.level_size(level));
    std::array<BlendSums, kBlendBlocks / kGrain> spans;
    workers_.for_spans(
        Workers::span_count(tree_.level_size(level), stride), kGrain,
        [&](size_t begin, size_t end) {
          BlendSums sums;
          for (size_t i = begin; i < end; ++i) {
            const int32_t node = tree_.level_starts[level] + int32_t(i) * stride;
            if (!has_past_[node]) continue;
            const Block block = block_at(node);
            const Gradient<L> gradient = gradient_at(level, node, targets_.data());
            L last_wanted{}, last_trend{};
            for (int32_t child = block.first; child < block.first + block.count; ++child) {
              const auto [base, trend] = past(child);
              const L wanted =
                  L::load(targets_[child]) - gradient.offset(tree_.places[child]) - base;
              if (child > block.first) sums.add(wanted - last_wanted, trend - last_trend);
              last_wanted = wanted;
              last_trend = trend;
            }
          }
          spans[begin / kGrain] = sums;
        });
    BlendSums total;
    for (const BlendSums& sums : spans)
      total = {total.along + sums.along, total.trend + sums.trend};
    return total.blend(kPlain);
  }

  template <class Integers>
  void code_root(int blend, const int32_t* steps, const Integers& integers_for) {
    const L predicted = past(0).detail(blend);
    const L change =
        dequantize_gaps<Signal, L>(integers_for(predicted), steps, root_spread(tree_.weights[0]));
    const L mean = limited(predicted + change, Signal::kLimit);
    remember(0, mean);
    means_[0] = mean.row();
  }

  // Reconstructs the children of a span of one level's blocks. The encoder's `emit` is null.
  template <class Source, class Emit>
  void descend(int level, size_t begin, size_t end, int blend, const int32_t* steps, Source& source,
               const Emit& emit) {
    const bool is_last = level + 1 == tree_.depth;
    const int32_t start = tree_.level_starts[level], first_leaf = tree_.blocks();
    const auto put = [&](int32_t child, L mean) {
      if (!is_last) {
        means_[child] = mean.row();
      } else if constexpr (!std::is_null_pointer_v<Emit>) {
        emit(child - first_leaf, mean);
      }
    };
    for (int32_t node = start + int32_t(begin); node < start + int32_t(end); ++node) {
      const Block block = block_at(node);
      if (block.count == 1) {
        put(block.first, L::load(means_[node]));
        if (!is_last) source.tell_children(block, false);
        continue;
      }
      const Place* places = &tree_.places[block.first];
      const Gradient<L> gradient = gradient_at(level, node, means_.data());
      L offsets[8];
      if (has_past_[node]) {
        for (int c = 0; c < block.count; ++c) {
          const L detail = past(block.first + c).detail(blend);
          remember(block.first + c, detail);
          offsets[c] = limited(gradient.offset(places[c]) + detail, Signal::kLimit);
        }
      } else {
        for (int c = 0; c < block.count; ++c)
          offsets[c] = limited(gradient.offset(places[c]), Signal::kLimit);
      }
      const bool sent =
          source.may_send(block, offsets) && correct(block, gradient, steps, source, offsets);
      if (!is_last) source.tell_children(block, sent);
      if (is_last && std::is_null_pointer_v<Emit>) continue;
      L sum = L::all(0);
      for (int c = 0; c < block.count; ++c) sum = sum + offsets[c] * places[c].share;
      const L base = L::load(means_[node]) - round_shift(sum, kShareBits);
      for (int c = 0; c < block.count; ++c)
        put(block.first + c, limited(base + offsets[c], Signal::kLimit));
    }
  }

  // Adds a block's integers to its details and offsets. Returns whether any is nonzero.
  template <class Source>
  bool correct(const Block& block, const Gradient<L>& gradient, const int32_t* steps,
               Source& source, L* offsets) {
    const uint32_t occupancy = tree_.occupancy[block.node];
    int32_t weights[8] = {};
    for (uint32_t left = occupancy, c = 0; left; left &= left - 1, ++c) {
      weights[std::countr_zero(left)] = tree_.weights[block.first + c];
    }
    const Butterflies butterflies(weights, [](int32_t left, int32_t right) {
      return (left | right) < 64 ? kLightButterflies[left][right] : join_spans(left, right);
    });
    Row integers[8];
    uint32_t sent;
    if constexpr (std::is_same_v<Source, Reading>) {
      sent = source.fetch(block, occupancy, butterflies, integers);
    } else {
      sent = source.fetch(block, offsets, butterflies, integers);
    }
    if (!sent) return false;
    if (!std::exchange(has_past_[block.node], true)) forget(block.first, block.count);
    L changes[8];
    butterflies.synthesize<Signal>(integers, sent, steps, changes);
    for (uint32_t left = occupancy, c = 0; left; left &= left - 1, ++c) {
      Row& stored = details_[block.first + c];
      const L detail =
          limited(L::load(stored) + changes[std::countr_zero(left)], 2 * Signal::kLimit);
      stored = detail.row();
      offsets[c] = limited(gradient.offset(tree_.places[block.first + c]) + detail, Signal::kLimit);
    }
    return true;
  }

  Workers& workers_;
  const Tree& tree_;
  Buffer<Row> targets_;  // the encoder's: each node's true mean
  Buffer<Row> means_;    // each inner node's decoded mean
  // Each node's detail in the last frame, and in the one before. They are zero, and neither read
  // nor written, until the block first has a nonzero.
  Buffer<Row> details_, older_;
  std::vector<uint8_t> has_past_;
  std::vector<uint8_t> is_lonely_;  // the encoder's: whether the block above has no nonzero
};

}  // namespace gpu_codec
