// Refinement (Algorithm 1), exact in integers.
#pragma once

#include "lanes.h"

namespace gpu_codec {

// Where a face's samples fall among color voxels, which are 2^finer times smaller than geometry's.
class Refinement {
 public:
  ELEMENT Refinement(int upsample, int finer)
      : upsample_(upsample),
        up_(finer > 0 ? finer : 0),
        down_(kReciprocalBits + (finer < 0 ? -finer : 0)),
        reciprocal_(((uint64_t(1) << kReciprocalBits) - 1) / (2 * upsample) + 1) {}

  // One coordinate of sample (i, j), from that of the three corners' voxels.
  ELEMENT int32_t coordinate(int32_t a, int32_t b, int32_t c, int i, int j) const {
    const uint32_t doubled = 2 * (a * upsample_ + (b - a) * i + (c - a) * j) + upsample_;
    return int32_t(uint64_t(doubled << up_) * reciprocal_ >> down_);
  }

 private:
  // Exact for dividends under 2^28 and divisors up to 2^7: 20 levels at U = 64.
  static constexpr int kReciprocalBits = 35;
  int upsample_, up_, down_;
  uint64_t reciprocal_;
};

struct GridPoint {
  int i, j;
};

// The place of a face's sample number `sample`. The i loop is outside the j loop.
ELEMENT GridPoint grid_point(int sample, int upsample) {
  int i = 0;
  for (; sample > upsample - i; ++i) sample -= upsample - i + 1;
  return {i, sample};
}

}  // namespace gpu_codec
