// Predicting a block's children: from the decoded level above, and from earlier frames.
//
// A child's mean is its parent's, plus its offset, less the block's mean offset. The offset is a
// spatial part, from the gradient at the parent, plus a detail, which is what the frames hand on.
#pragma once

#include "tree.h"

namespace gpu_codec {

// Means and offsets stay within kLimit, details within twice, and gaps within four times that,
// whatever a stream says. That keeps every product of color in int32 and every value in a Row.
struct ColorSignal {
  static constexpr int32_t kLimit = 1 << 16;
  static constexpr bool kHasVelocity = false;
};

struct MotionSignal {
  static constexpr int32_t kLimit = 1 << 27;
  static constexpr bool kHasVelocity = true;
};

constexpr int kBlendBits = 4;  // a level's temporal weight, its blend, runs from 0 to 2^4

template <class L>
struct Gradient {
  L along[3];

  template <class P>
  ELEMENT L offset(const P& place) const {
    return (along[0] * place.offset[0] + along[1] * place.offset[1] + along[2] * place.offset[2]) >>
           kCubeBits;
  }
};

// `beside(side)` is the mean of a neighbor. `slopes` is the node's Slopes, or the like for several.
template <class L, class Beside, class S>
ELEMENT Gradient<L> fitted_gradient(L mean, Beside beside, const S& slopes) {
  Gradient<L> gradient = {{L::all(0), L::all(0), L::all(0)}};
  UNROLL for (int side = 0; side < 6; ++side) {
    const L rise = beside(side) - mean;
    UNROLL for (int a = 0; a < 3; ++a) {
      gradient.along[a] = gradient.along[a] + rise * slopes.of[side][a];
    }
  }
  UNROLL for (int a = 0; a < 3; ++a) gradient.along[a] = gradient.along[a] >> kCubeBits;
  return gradient;
}

// The last level holds three blocks in four, and a fit gains under 1 % there. `across(axis)` is the
// mean of the neighbor after a node, less that of the one before.
template <class L, class Across>
ELEMENT Gradient<L> central_gradient(Across across) {
  Gradient<L> gradient;
  UNROLL for (int a = 0; a < 3; ++a) gradient.along[a] = across(a) * 5 >> 3;
  return gradient;
}

// What earlier frames say of a detail: `base`, and as much of `trend` as the blend asks for.
// Color fades its last detail; motion keeps it, and adds part of its last change.
template <class Signal, class L>
struct Past {
  L base, trend;

  ELEMENT Past(L last, L older)
      : base(Signal::kHasVelocity ? last : L::all(0)),
        trend(Signal::kHasVelocity ? last - older : last) {}

  ELEMENT Past(const Row* details, const Row* older, int32_t node)
      : Past(L::load(details[node]), Signal::kHasVelocity ? L::load(older[node]) : L::all(0)) {}

  ELEMENT L detail(int blend) const {
    return limited(base + round_shift(trend * blend, kBlendBits), 2 * Signal::kLimit);
  }
};

// The encoder chooses a level's blend by least squares over evenly spaced blocks, open loop.
constexpr int32_t kBlendBlocks = 1024;

ELEMENT int32_t blend_stride(int32_t blocks) { return (blocks + kBlendBlocks - 1) / kBlendBlocks; }

struct BlendSums {
  int64_t along = 0, trend = 0;

  // A gap between two siblings: the one that the trend should explain, and the trend's own.
  template <class L>
  ELEMENT void add(L wanted_gap, L trend_gap) {
    const L wanted = limited(wanted_gap, 1 << 19), given = limited(trend_gap, 1 << 19);
    UNROLL for (int c = 0; c < 3; ++c) {
      along += int64_t(wanted[c]) * given[c];
      trend += int64_t(given[c]) * given[c];
    }
  }

  ELEMENT int blend(int otherwise) const {
    if (trend == 0) return otherwise;
    return along <= 0 ? 0
                      : int(clamp_to<int64_t>(((along << kBlendBits) + trend / 2) / trend, 0,
                                              1 << kBlendBits));
  }
};

}  // namespace gpu_codec
