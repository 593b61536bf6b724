// RAHT (Algorithms 4 and 5) and quantization (Algorithm 6), on the means of one 2x2x2 block.
//
// The coefficient that joins spans of weights w0 and w1 is sqrt(w0 w1 / (w0 + w1)) times the gap
// between their means. So the gap is quantized, with a step that is divided by that root.
#pragma once

#include "tree.h"

namespace gpu_codec {

constexpr int kSpreadBits = 16;

struct Quantizer {
  int32_t steps[3];  // fixed point, 1 to 2^24
  int32_t rounding;  // sixteenths of a step that are added before rounding down: 8 is to nearest
  // What a channel of a block must gain for its nonzeros to be kept, in sixteenths of a squared
  // step: when the block above has nonzeros too, and when it has none and they cost more bits.
  int32_t tolls[2];
};

ELEMENT int32_t integer_root(int64_t square) {
  return int32_t(sqrt(double(square)));  // exact, as squares stay far under 2^52
}

struct Butterfly {
  int32_t share;   // of the right span in both
  int32_t spread;  // sqrt((w0 + w1) / (w0 w1)), or 0 if a span is empty and there is no coefficient
};

ELEMENT Butterfly join_spans(int32_t left, int32_t right) {
  if (left == 0 || right == 0) return {right == 0 ? 0 : 1 << kShareBits, 0};
  const int32_t both = left + right;
  return {share_of(right, both),
          integer_root((int64_t(both) << 2 * kSpreadBits) / (int64_t(left) * right))};
}

ELEMENT int32_t root_spread(int64_t weight) {
  return integer_root((int64_t(1) << 2 * kSpreadBits) / weight);
}

ELEMENT int64_t gap_step(int32_t step, int32_t spread) {
  return (int64_t(step) * spread + (1 << kSpreadBits) - 1) >> kSpreadBits;
}

// The integer for `gap`. Adds to `gain` the squared error that sending it removes.
ELEMENT int32_t quantize_gap(int64_t gap, int64_t step, int32_t rounding, int32_t& gain) {
  // Half a unit less, or a still gap of exactly half a step would flip in every frame.
  const int64_t scaled = 16 * (gap < 0 ? -gap : gap) - 8;
  if (scaled < (16 - rounding) * step) return 0;
  const int64_t sixteenths = scaled / step, count = (sixteenths + rounding) >> 4;
  gain += count > 2 ? 128 : int32_t(count * (2 * sixteenths - 16 * count));  // 128 pays any toll
  return int32_t(gap < 0 ? -count : count);
}

template <class Signal, class L>
ELEMENT L dequantize_gaps(const Row& integers, const int32_t* steps, int32_t spread) {
  constexpr int64_t kMost = 4 * int64_t(Signal::kLimit);
  typename L::Scalar gaps[3];
  UNROLL for (int c = 0; c < 3; ++c) {
    gaps[c] = int32_t(clamp_to(integers.channel[c] * gap_step(steps[c], spread), -kMost, kMost));
  }
  return L::of(gaps[0], gaps[1], gaps[2]);
}

// A block's seven butterflies. Arrays are indexed by octant, with zeros in the empty ones.
// Butterfly s joins the span that starts at octant s to the one of the same width before it.
class Butterflies {
 public:
  // `weights` is used up. `join` is join_spans, or a table of it.
  template <class Join>
  ELEMENT Butterflies(int32_t (&weights)[8], Join join) {
    UNROLL for (int turn = 0; turn < 7; ++turn) {
      const int right = octant(turn), left = right & (right - 1);
      at_[right] = join(weights[left], weights[right]);
      weights[left] += weights[right];
    }
  }

  // The child, counted from the block's first, under whose number butterfly s is sent.
  static ELEMENT int owner(uint32_t occupancy, int s) {
    return count_bits(occupancy & ((1u << s) - 1));
  }

  ELEMENT bool exists(int s) const { return at_[s].spread != 0; }

  // Means to gaps, in place.
  template <class L>
  ELEMENT void analyze(L (&values)[8]) const {
    UNROLL for (int turn = 0; turn < 7; ++turn) {
      const int right = octant(turn), left = right & (right - 1);
      values[right] = values[right] - values[left];
      values[left] = values[left] + round_shift(values[right] * at_[right].share, kShareBits);
    }
  }

  // Returns a bit for each butterfly that has a nonzero.
  template <class L>
  ELEMENT uint32_t quantize(const L (&gaps)[8], const Quantizer& quantizer, int32_t toll,
                            Row (&integers)[8]) const {
    uint32_t sent = 0;
    UNROLL for (int c = 0; c < 3; ++c) {
      int32_t gain = 0;
      UNROLL for (int s = 1; s < 8; ++s) {
        const int64_t step = gap_step(quantizer.steps[c], at_[s].spread);
        integers[s].channel[c] =
            exists(s) ? quantize_gap(gaps[s][c], step, quantizer.rounding, gain) : 0;
      }
      UNROLL for (int s = 1; s < 8; ++s) {
        if (gain < toll) integers[s].channel[c] = 0;
        sent |= uint32_t(integers[s].channel[c] != 0) << s;
      }
    }
    return sent;
  }

  // The change in each octant's detail that the integers marked in `sent` stand for.
  template <class Signal, class L>
  ELEMENT void synthesize(const Row (&integers)[8], uint32_t sent, const int32_t* steps,
                          L (&changes)[8]) const {
    changes[0] = L::all(0);
    UNROLL for (int turn = 6; turn >= 0; --turn) {
      const int right = octant(turn), left = right & (right - 1);
      const L gap = sent >> right & 1
                        ? dequantize_gaps<Signal, L>(integers[right], steps, at_[right].spread)
                        : L::all(0);
      changes[left] = changes[left] - round_shift(gap * at_[right].share, kShareBits);
      changes[right] = changes[left] + gap;
    }
  }

  ELEMENT int32_t spread(int s) const { return at_[s].spread; }

 private:
  // Along z, then y, then x.
  static ELEMENT constexpr int octant(int turn) { return 0x4627531 >> 4 * turn & 7; }

  Butterfly at_[8];
};

}  // namespace gpu_codec
