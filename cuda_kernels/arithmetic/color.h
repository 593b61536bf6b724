// sRGB values to and from BT.709 full-range YUV, in fixed point and centered on zero.
#pragma once

#include "lanes.h"

namespace gpu_codec {

constexpr int32_t kMidGray = 128 << kFractionBits;

// The mean of `count` bytes that add up to `sum`, in fixed point.
ELEMENT int32_t byte_mean(int64_t sum, int32_t count) {
  return int32_t(((sum << kFractionBits) + count / 2) / count);
}

template <class L>
ELEMENT L rgb_to_yuv(L rgb) {
  const L yuv = L::of(3483, -1877, 8192) * rgb[0] + L::of(11718, -6315, -7441) * rgb[1] +
                L::of(1183, 8192, -751) * rgb[2];
  return round_shift(yuv, 14) - L::of(kMidGray, 0, 0);
}

// Takes YUV within +-2^16, and gives bytes.
template <class L>
ELEMENT L yuv_to_rgb(L yuv) {
  const L chroma = L::of(0, -1535, 15201) * yuv[1] + L::of(12901, -3835, 0) * yuv[2];
  const L rgb = round_shift((chroma >> 13) + L::all(yuv[0] + kMidGray), kFractionBits);
  return rgb.most(L::all(0)).least(L::all(255));
}

}  // namespace gpu_codec
