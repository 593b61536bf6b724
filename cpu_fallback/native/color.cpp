#include "cpu_fallback/native/color.hpp"

#include "cuda_kernels/arithmetic/color.h"

namespace gpu_codec {

Symbols ColorCoder::encode(const uint8_t* colors, const Quantizer& quantizer) {
  average(colors);
  return signal_.encode(quantizer);
}

// A loop over each voxel's few items would mispredict its end. So one flat loop keeps a running
// sum over a batch of items, and each voxel takes the difference of two entries.
void ColorCoder::average(const uint8_t* colors) {
  constexpr int32_t kBatch = 256;  // also the largest count that divide_small takes
  Row* const leaves = signal_.leaves();
  const int32_t* const starts = voxels_->starts.data();
  const int32_t* const order = voxels_->order.data();
  const size_t last_item = items() - 1;
  workers_.for_spans(leaves_, 1 << 13, [=](size_t voxel, size_t end) {
    while (voxel < end) {
      const int32_t first = starts[voxel], count = starts[voxel + 1] - first;
      if (count > kBatch) {
        int64_t sums[3] = {};
        for (int32_t i = first; i < first + count; ++i) {
          for (int c = 0; c < 3; ++c) sums[c] += colors[3 * size_t(order[i]) + c];
        }
        leaves[voxel++] =
            rgb_to_yuv(ColorLanes::of(byte_mean(sums[0], count), byte_mean(sums[1], count),
                                      byte_mean(sums[2], count)))
                .row();
        continue;
      }
      const int32_t stop = std::min(first + kBatch, starts[end]);
      ColorLanes sums[kBatch + 1], sum = ColorLanes::all(0);
      sums[0] = sum;
      for (int32_t i = first; i < stop; ++i)
        sums[i - first + 1] = sum = sum + load_color(colors, order[i], last_item);
      for (; voxel < end && starts[voxel + 1] <= stop; ++voxel) {
        const int32_t from = starts[voxel] - first, to = starts[voxel + 1] - first;
        const ColorLanes scaled =
            (sums[to] - sums[from]) * (1 << kFractionBits) + ColorLanes::all((to - from) >> 1);
        leaves[voxel] = rgb_to_yuv(divide_small(scaled, to - from)).row();
      }
    }
  });
}

void ColorCoder::decode(const SymbolsView& symbols, const int32_t* steps, uint8_t* colors) {
  if (!leaf_colors_.size()) {
    leaf_colors_ = Buffer<uint32_t>(leaves_);
    if (voxels_) leaf_of_item_ = voxel_of_item(workers_, *voxels_);
  }
  uint32_t* const leaf_colors = leaf_colors_.data();
  signal_.decode(symbols, steps, [=](int32_t leaf, ColorLanes yuv) {
    uint32_t bytes = 0;
    narrow_bytes(yuv_to_rgb(yuv), reinterpret_cast<uint8_t*>(&bytes));
    leaf_colors[leaf] = bytes;
  });
  const int32_t* const leaf_of = leaf_of_item_.data();
  workers_.for_spans(items(), 1 << 15, [=](size_t begin, size_t end) {
    // Each write of four bytes runs into the next color, so a span's last is cut short.
    const auto color = [=](size_t item) { return &leaf_colors[leaf_of ? leaf_of[item] : item]; };
    uint8_t* const out = colors;
    for (size_t item = begin; item + 1 < end; ++item) std::memcpy(out + 3 * item, color(item), 4);
    std::memcpy(out + 3 * (end - 1), color(end - 1), 3);
  });
}

}  // namespace gpu_codec
