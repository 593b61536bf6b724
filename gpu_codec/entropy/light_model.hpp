// The logistic model of logit_model.hpp, for coders that spend millions of bits on a frame.
//
// A light cell counts no uses. All the cells of a bit take one step, at a rate that the caller
// lowers as coding goes on. That saves most of the work, for a percent or two in size.
#pragma once

#include <algorithm>
#include <cstdint>

#include "gpu_codec/entropy/logit_model.hpp"

// Compilers stop inlining early in these coders' long loops, and a call spills the coder's state.
#ifdef _MSC_VER
#define GPU_CODEC_ALWAYS_INLINE __forceinline
#define GPU_CODEC_FLATTEN
#else
#define GPU_CODEC_ALWAYS_INLINE [[gnu::always_inline]] inline
#define GPU_CODEC_FLATTEN [[gnu::flatten]]
#endif

namespace gpu_codec {

// log2 of the odds, in units of 2^-10. It wraps, which is cheaper than a clamp, and as repeatable.
using LightCell = int16_t;

inline int probability_of_logit(int sum) {
  int index = (sum >> 4) + logit::kReach;
  if (static_cast<unsigned>(index) > 2 * logit::kReach) [[unlikely]]
    index = index < 0 ? 0 : 2 * logit::kReach;
  return logit::kProbability[index];
}

// `rate` is the step after a complete surprise.
constexpr int light_step(int error, int rate) { return (error * rate + (1 << 15)) >> 16; }

// A rate that starts at `floor + extra`, and has lost half of `extra` when `count` is 256.
constexpr int falling_rate(int floor, int extra, int count) {
  return floor + extra * 256 / (count + 256);
}

template <class Coder, class... Cells>
GPU_CODEC_ALWAYS_INLINE bool code_light_bit(Coder& coder, bool bit, int rate, Cells&... cells) {
  const int probability = probability_of_logit((cells + ...));
  bit = coder.code(bit, probability);
  const int step = light_step((bit << kProbabilityBits) - probability, rate);
  ((cells = static_cast<LightCell>(cells + step)), ...);
  return bit;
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
