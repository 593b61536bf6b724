// The signal coder: predictive RAHT, with the encoder's analysis around the decoder's synthesis.
#pragma once

#include "cpu_fallback/native/sieve.hpp"
#include "cpu_fallback/native/synthesis.hpp"

namespace gpu_codec {

template <class Signal, class Width>
class SignalCoder : public Synthesis<Signal, Width> {
  using Base = Synthesis<Signal, Width>;
  using Base::histories_, Base::kBlocks, Base::means_, Base::packs_, Base::slots_, Base::tree_;
  using typename Base::Children, typename Base::History, typename Base::One, typename Base::Pack,
      typename Base::Wide;

 public:
  using Base::Base;

  Symbols encode(const Quantizer& quantizer, const Fill& fill) override {
    if (!targets_.size()) {
      targets_ = Buffer<Row>(tree_.blocks());
      child_targets_ = Buffer<Wide>(packs_.children.size());
      is_lonely_.resize(tree_.blocks());
    }
    for (int level = tree_.depth - 1; level >= 0; --level)
      packs_.for_spans(level, [&](size_t number) { average(packs_.spans[number], fill); });
    Symbols symbols;
    for (int level = 0; level < tree_.depth; ++level)
      symbols.blends.push_back(uint8_t(choose_blend(level)));
    Base::code_root(symbols.blends[0], quantizer.steps, [&](One predicted) {
      const One missed = One::load(targets_[0]) - predicted;
      Row integers{};
      for (int c = 0, gain = 0; c < 3; ++c) {
        const int64_t step = gap_step(quantizer.steps[c], root_spread(tree_.weights[0]));
        integers.channel[c] = quantize_gap(missed[c], step, quantizer.rounding, gain);
      }
      if (integers.channel[0] | integers.channel[1] | integers.channel[2])
        symbols.add(0, integers.channel);
      return integers;
    });
    std::vector<std::vector<Nonzero>> found(packs_.spans.size());
    for (int level = 0; level < tree_.depth; ++level) {
      packs_.for_spans(level, [&](size_t number) {
        histories_[number].advance(symbols.blends[level]);
        found[number] = encode_span(packs_.spans[number], histories_[number], quantizer);
      });
    }
    for (const auto& span : found) {
      for (const Nonzero& nonzero : span) symbols.add(nonzero.node, nonzero.values);
    }
    return symbols;
  }

 private:
  struct Nonzero {
    int32_t node, values[3];
  };

  void average(const Span& span, const Fill& fill) {
    const int32_t first = tree_.first_child[span.begin];
    const bool is_last = span.level + 1 == tree_.depth;
    Row leaves[8 * Span::kMostBlocks];
    if (is_last)
      fill(first - tree_.blocks(), std::span<Row>(leaves, tree_.first_child[span.end] - first));
    Row* const targets = targets_.data();
    const Row* const rows = is_last ? leaves : targets + first;
    for (const Pack& pack : packs_.of(span)) {
      if (pack.count == 1) {
        UNROLL for (int lane = 0; lane < kBlocks; ++lane) {
          targets[pack.node[lane]] = rows[pack.first[lane] - first];
        }
        continue;
      }
      const Children* const children = &packs_.children[pack.children];
      Wide* const kept = &child_targets_[pack.children];
      Wide sum = Wide::all(0);
      for (int c = 0, count = pack.count; c < count; ++c) {
        const Wide target = kept[c] = Base::gather(rows, pack.first, c - first);
        sum = sum + target * Width::widen(children[c].share);
      }
      Base::scatter(round_shift(sum, kShareBits), targets, pack.node);
    }
  }

  int choose_blend(int level) const {
    constexpr int kPlain = Signal::kHasVelocity ? 0 : 1 << kBlendBits;  // the last frame as it was
    if (!tree_.predictive) return kPlain;
    std::atomic<int64_t> along = 0, trend = 0;
    packs_.for_spans(level, [&](size_t number) {
      BlendSums sums;
      for (const Pack& pack : packs_.of(packs_.spans[number])) {
        if (pack.sampled && slots_[packs_.index(pack)])
          sample(level, pack, histories_[number], sums);
      }
      along += sums.along;
      trend += sums.trend;
    });
    return BlendSums{along, trend}.blend(kPlain);
  }

  void sample(int level, const Pack& pack, const History& history, BlendSums& sums) const {
    const Gradient<Wide> gradient =
        Base::gradient(level, pack, Base::gather(targets_.data(), pack.node), targets_.data());
    Wide last_wanted = Wide::all(0), last_trend = last_wanted;
    for (int c = 0; c < pack.count; ++c) {
      const auto [base, trend] = history.past(slots_[packs_.index(pack)] + c);
      const Wide wanted = child_targets_[pack.children + c] - base -
                          Base::spatial_offset(gradient, packs_.children[pack.children + c]);
      const Wide wanted_gap = wanted - std::exchange(last_wanted, wanted),
                 trend_gap = trend - std::exchange(last_trend, trend);
      for (uint32_t left = c ? pack.sampled : 0; left; left &= left - 1) {
        const int lane = std::countr_zero(left);
        sums.add(Width::get(wanted_gap, lane), Width::get(trend_gap, lane));
      }
    }
  }

  std::vector<Nonzero> encode_span(const Span& span, History& history, const Quantizer& quantizer) {
    const bool is_last = span.level + 1 == tree_.depth;
    const Sieve<Width> sieve(quantizer);
    uint8_t* const is_lonely = is_lonely_.data();
    if (!is_last)
      std::fill(is_lonely + tree_.first_child[span.begin], is_lonely + tree_.first_child[span.end],
                1);
    std::vector<Nonzero> found;
    for (const Pack& pack : packs_.of(span)) {
      Base::prefetch_ahead(pack);
      if (pack.count == 1) {
        if (is_last) continue;
        Base::hand_down(pack);
        UNROLL for (int lane = 0; lane < kBlocks; ++lane) {
          is_lonely[pack.first[lane]] = is_lonely[pack.node[lane]];
        }
        continue;
      }
      // Leaves are not placed, and their gradient takes no account of the block's own mean.
      const Wide mean = is_last ? Wide::all(0) : Base::gather(means_.data(), pack.node);
      const Gradient<Wide> gradient = Base::gradient(span.level, pack, mean, means_.data());
      Wide offsets[8], missed[8];
      Base::find_offsets(pack, gradient, history, offsets);
      for (int c = 0; c < pack.count; ++c)
        missed[c] = child_targets_[pack.children + c] - offsets[c];
      const auto suspects = sieve.suspects(pack, &packs_.children[pack.children], missed);
      const size_t before = found.size();
      for (uint32_t left = suspects[0] | suspects[1]; left; left &= left - 1) {
        const int lane = std::countr_zero(left), lonely = is_lonely[pack.node[lane]];
        if (suspects[lonely] >> lane & 1 &&
            quantize(pack, lane, missed, history, quantizer, quantizer.tolls[lonely], found) &&
            !is_last)
          std::fill_n(is_lonely + pack.first[lane], pack.count, 0);
      }
      if (is_last) continue;
      if (found.size() > before) Base::find_offsets(pack, gradient, history, offsets);
      Base::place_inner(pack, mean, offsets);
    }
    std::ranges::sort(found, {}, &Nonzero::node);
    return found;
  }

  // Codes one block. Returns whether it has a nonzero.
  bool quantize(const Pack& pack, int lane, const Wide* missed, History& history,
                const Quantizer& quantizer, int32_t toll, std::vector<Nonzero>& found) {
    const uint32_t occupancy = tree_.occupancy[pack.node[lane]];
    One gaps[8];
    for (One& gap : gaps) gap = One::all(0);
    for (uint32_t left = occupancy; left; left &= left - 1)
      gaps[std::countr_zero(left)] = Width::get(*missed++, lane);
    const Butterflies butterflies = Base::butterflies_of(pack, lane);
    butterflies.analyze(gaps);
    Row integers[8];
    const uint32_t sent = butterflies.quantize(gaps, quantizer, toll, integers);
    for (uint32_t left = sent; left; left &= left - 1) {
      const int s = std::countr_zero(left);
      const int32_t* values = integers[s].channel;
      found.push_back(
          {pack.first[lane] + Butterflies::owner(occupancy, s), {values[0], values[1], values[2]}});
    }
    if (sent) Base::correct(pack, lane, history, butterflies, integers, sent, quantizer.steps);
    return sent;
  }

  Buffer<Row> targets_;             // each inner node's true mean
  Buffer<Wide> child_targets_;      // the true means of each pack's children
  std::vector<uint8_t> is_lonely_;  // whether the block above has no nonzero
};

// Null where the build has no such code. Call them only if the CPU has AVX2.
std::unique_ptr<AnySignalCoder<MotionSignal>> make_avx2_motion_coder(Workers& workers,
                                                                     const Tree& tree);
std::unique_ptr<AnySignalCoder<ColorSignal>> make_avx2_color_coder(Workers& workers,
                                                                   const Tree& tree);

}  // namespace gpu_codec
