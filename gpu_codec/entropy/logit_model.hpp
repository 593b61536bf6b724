// Adaptive probabilities from several contexts at once: online logistic regression.
//
// Each context selects one cell, and the cells' log-odds add up. Unlike one table over all the
// contexts together, this learns from few symbols, so a key frame needs no trained tables. All
// the cells of a bit then take one step, at a rate that falls as coding goes on.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "gpu_codec/entropy/range_coder.hpp"

// Compilers stop inlining early in these coders' long loops, and a call spills the coder's state.
#ifdef _MSC_VER
#define GPU_CODEC_ALWAYS_INLINE __forceinline
#define GPU_CODEC_FLATTEN
#else
#define GPU_CODEC_ALWAYS_INLINE [[gnu::always_inline]] inline
#define GPU_CODEC_FLATTEN [[gnu::flatten]]
#endif

namespace gpu_codec {

namespace logit {

constexpr int kReach = 12 << 6;  // the table spans odds of 2^-12 to 2^12, at 64 entries an octave

// 65536 / (1 + 2^(-x/64)), built in integers so that every machine has the same table.
constexpr auto kProbability = [] {
  std::array<uint16_t, 2 * kReach + 1> table{};
  uint64_t odds_against = uint64_t{1} << 32;
  for (int x = 0; x <= kReach; ++x) {
    const uint64_t probability = (uint64_t{1} << 48) / ((uint64_t{1} << 32) + odds_against);
    table[kReach + x] = static_cast<uint16_t>(probability);
    table[kReach - x] = static_cast<uint16_t>(65536 - probability);
    odds_against = odds_against * 2124350982 >> 31;  // 2^(-1/64)
  }
  return table;
}();

}  // namespace logit

// log2 of the odds, in units of 2^-10. It wraps, which is cheaper than a clamp, and as repeatable.
using Cell = int16_t;

inline int probability_of_logit(int sum) {
  int index = (sum >> 4) + logit::kReach;
  if (static_cast<unsigned>(index) > 2 * logit::kReach) [[unlikely]]
    index = index < 0 ? 0 : 2 * logit::kReach;
  return logit::kProbability[index];
}

// `rate` is the step after a complete surprise.
constexpr int cell_step(int error, int rate) { return (error * rate + (1 << 15)) >> 16; }

// A rate that starts at `floor + extra`, and has lost half of `extra` when `count` is 256.
constexpr int falling_rate(int floor, int extra, int count) {
  return floor + extra * 256 / (count + 256);
}

template <class Coder, class... Cells>
GPU_CODEC_ALWAYS_INLINE bool code_bit(Coder& coder, bool bit, int rate, Cells&... cells) {
  const int probability = probability_of_logit((cells + ...));
  bit = coder.code(bit, probability);
  const int step = cell_step((bit << kProbabilityBits) - probability, rate);
  ((cells = static_cast<Cell>(cells + step)), ...);
  return bit;
}

// Counts the bits of one kind, and gives the rate for the next.
class Pace {
 public:
  int next_rate() {
    uses_ += uses_ < kSettled;
    return kRates[uses_ >> 2];
  }

 private:
  static constexpr int kSettled = 4095;
  static constexpr auto kRates = [] {
    std::array<uint16_t, kSettled / 4 + 1> table{};
    for (int i = 0; i <= kSettled / 4; ++i) table[i] = uint16_t(falling_rate(28, 256, 8 * i));
    return table;
  }();

  uint16_t uses_ = 0;
};

template <class Coder, class... Cells>
GPU_CODEC_ALWAYS_INLINE bool code_paced_bit(Coder& coder, bool bit, Pace& pace, Cells&... cells) {
  return code_bit(coder, bit, pace.next_rate(), cells...);
}

// The probability of a bit that has one context: its running mean. It learns a near certainty from
// far fewer bits than a cell does.
class Tally {
 public:
  template <class Coder>
  bool code(Coder& coder, bool bit) {
    bit = coder.code(bit, std::clamp(mean_ >> 14, 4, 65532));
    mean_ += ((bit << 30) - mean_) / divisor_;
    divisor_ += divisor_ < 1024;
    return bit;
  }

 private:
  int32_t mean_ = 1 << 29, divisor_ = 2;
};

}  // namespace gpu_codec
