// Clears most blocks of having a nonzero, with no transform. It changes no result.
//
// RAHT is orthonormal, so a block's squared coefficients add up to no more than the weighted
// squares of what prediction missed. A block whose sum is under the dead zone, or the toll, sends
// nothing.
#pragma once

#include "cpu_fallback/native/packs.hpp"
#include "cuda_kernels/arithmetic/raht.h"

namespace gpu_codec {

template <class Width>
class Sieve {
  using Wide = typename Width::Wide;
  using Tables = Packs<Width>;

 public:
  explicit Sieve(const Quantizer& quantizer)
      : shift_(std::max(int(std::bit_width(uint32_t(std::ranges::min(quantizer.steps)))) - 7, 0)) {
    for (int lonely = 0; lonely < 2; ++lonely) {
      // In 256ths of a squared step. Past 100, a toll is paid by any integer over 2.
      const int64_t zone = 16 - quantizer.rounding;
      const int64_t needed =
          std::max<int64_t>(zone * zone, 16 * std::min(quantizer.tolls[lonely], 100));
      const auto limit = [&](int c) {
        const int64_t step = quantizer.steps[c] >> shift_;
        return int32_t(
            std::min<int64_t>(step * step * needed * kSixteenthsTrusted >> 12, kMost * kMost) - 1);
      };
      limits_[lonely] = Wide::of(limit(0), limit(1), limit(2));
    }
  }

  // The lanes that may have a nonzero: if they are not lonely, and if they are.
  std::array<uint32_t, 2> suspects(const typename Tables::Pack& pack,
                                   const typename Tables::Children* children,
                                   const Wide* missed) const {
    // Any center would do, and the mean gives the least sum.
    Wide center = Wide::all(0), energy = center;
    for (int c = 0; c < pack.count; ++c)
      center = center + missed[c] * Width::widen(children[c].share);
    center = center >> kShareBits;
    const Wide slack = Wide::all(kSlack + (1 << shift_) - 1);
    for (int c = 0; c < pack.count; ++c) {
      const Wide distance = (missed[c] - center).most(center - missed[c]);
      const Wide size = ((distance + slack) >> shift_).least(Wide::all(kMost));
      energy = energy + size * size * Width::widen(children[c].weight);
    }
    const auto above = [&](Wide limit) {
      return (Width::lanes_above(energy, limit) | pack.heavy) & pack.blocks;
    };
    return {above(limits_[0]), above(limits_[1])};
  }

 private:
  // The transform rounds its means, and its shares. With kSlack added to each distance, the two
  // raise the sum by under 14 % in a block that is not heavy.
  static constexpr int32_t kSlack = 4, kSixteenthsTrusted = 14;
  static constexpr int32_t kMost = 255;  // keeps the sum in 32 bits

  int shift_;  // brings the finest step under 128
  Wide limits_[2];
};

}  // namespace gpu_codec
