// Bilinear sampling of a texture, in integers.
#pragma once

#include "lanes.h"

namespace gpu_codec {

enum Wrap : int32_t { kRepeat, kClamp, kMirror };

constexpr int64_t kUvOne = int64_t(1) << 32;
constexpr double kUvLimit = 1 << 20;    // tiles; further out, coordinates are clamped
constexpr int64_t kUvMargin = 1 << 16;  // this close to 0..1 does not wrap to the far side

// One texture coordinate over one face. The corners must be finite.
class UvPlane {
 public:
  UvPlane() = default;  // for an array in shared memory

  ELEMENT UvPlane(double a, double b, double c, int upsample)
      : start_(fixed(a)),
        along_i_(floor_divide(fixed(b) - start_, upsample)),
        along_j_(floor_divide(fixed(c) - start_, upsample)) {}

  // The coordinate of sample (i, j), within 0..kUvOne.
  ELEMENT int64_t at(int i, int j, int32_t wrap) const {
    const int64_t at = start_ + along_i_ * i + along_j_ * j;
    if (uint64_t(at) <= uint64_t(kUvOne)) return at;
    if (wrap == kMirror) {
      const int64_t folded = at & (2 * kUvOne - 1);
      return folded <= kUvOne ? folded : 2 * kUvOne - folded;
    }
    if (wrap == kRepeat && (at < -kUvMargin || at > kUvOne + kUvMargin)) return at & (kUvOne - 1);
    return at < 0 ? 0 : kUvOne;
  }

 private:
  static ELEMENT int64_t fixed(double uv) {
    return int64_t(floor(clamp_to(uv, -kUvLimit, kUvLimit) * double(kUvOne)));
  }
  // Dividing 64-bit integers is slow. Up to 2^53, a double's quotient is one too high at worst.
  static ELEMENT int64_t floor_divide(int64_t a, int b) {
    const int64_t quotient = int64_t(floor(double(a) / b));
    return quotient - (quotient * b > a);
  }

  int64_t start_, along_i_, along_j_;
};

// The two texels around a coordinate, and the second one's weight out of 256.
struct Taps {
  int32_t first, second, weight;

  // In 256ths of a texel.
  static ELEMENT int32_t position(int64_t at, int32_t size) { return int32_t(at * size >> 24); }

  ELEMENT Taps(int32_t position, int32_t size) {
    const int32_t from_center = lesser(greater(position - 128, 0), (size - 1) << 8);
    first = from_center >> 8;
    second = first + (first + 1 < size);
    weight = from_center & 255;
  }
};

// `texel(row, column)` gives the bytes of one of the four, as lanes.
template <class Texel>
ELEMENT auto blend_texels(Texel texel, int32_t x_weight, int32_t y_weight) {
  const auto mix = [](auto first, auto second, int32_t weight) {
    return first * 256 + (second - first) * weight;
  };
  const auto row = [&](int number) { return mix(texel(number, 0), texel(number, 1), x_weight); };
  return round_shift(mix(row(0), row(1), y_weight), 16);
}

}  // namespace gpu_codec
