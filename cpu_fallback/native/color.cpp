#include "cpu_fallback/native/color.hpp"

#include "cuda_kernels/arithmetic/color.h"

namespace gpu_codec {
namespace {

// One color in plain integers. A loop of these vectorizes across colors, and so fills every lane.
using Scalars = Lanes<int32_t>;

constexpr int32_t kBatch = 256;  // items, so that a channel's sum fits 16 bits

// A color's bytes in 16 bits each, in the order red, blue, green. Reads a fourth byte.
uint64_t spread_channels(const uint8_t* color) {
  uint32_t word;
  std::memcpy(&word, color, 4);
  return (word | uint64_t{word} << 24) & 0x00FF00FF00FF;
}

Row average_many(const uint8_t* colors, std::span<const int32_t> items) {
  int64_t sums[3] = {};
  for (const size_t item : items) {
    for (int c = 0; c < 3; ++c) sums[c] += colors[3 * item + c];
  }
  const auto mean = [&](int c) { return byte_mean(sums[c], int32_t(items.size())); };
  return rgb_to_yuv(Scalars::of(mean(0), mean(1), mean(2))).row();
}

// A loop over each voxel's few items would mispredict its end. So one flat loop keeps a running
// sum over a batch of items, and each voxel takes the difference of two entries.
void average(const Voxels& voxels, const uint8_t* colors, int32_t first_voxel,
             std::span<Row> means) {
  const int32_t *starts = &voxels.starts[first_voxel], *const order = voxels.order.data();
  const int32_t items = int32_t(voxels.order.size());
  // No batch takes the array's last color, which has no fourth byte.
  const int32_t* const last = &voxels.starts[voxels.of_last_item];
  while (!means.empty()) {
    const int32_t first = starts[0];
    const int32_t* most = starts + std::min<size_t>(means.size(), kBatch);
    if (starts <= last) most = std::min(most, last);
    const size_t count = std::upper_bound(starts, most + 1, first + kBatch) - starts - 1;
    if (count == 0) {
      means[0] = average_many(colors, {order + first, order + starts[1]});
      ++starts;
      means = means.subspan(1);
      continue;
    }
    const int32_t stop = starts[count];
    // A face's samples share cache lines, so one in four is enough to fetch the next batch.
    for (int32_t i = stop; i < std::min(stop + kBatch, items); i += 4)
      prefetch(colors, 3 * size_t(order[i]));
    uint64_t running[kBatch + 1], sum = running[0] = 0;
    const size_t batch = stop - first;
    UNROLL for (size_t i = 0; i < batch; ++i) {
      sum += spread_channels(colors + 3 * size_t(order[first + i]));
      running[i + 1] = sum;
    }
    uint32_t red_blue[kBatch], green[kBatch];
    UNROLL for (size_t v = 0; v < count; ++v) {
      const uint64_t sums = running[starts[v + 1] - first] - running[starts[v] - first];
      red_blue[v] = uint32_t(sums);
      green[v] = uint32_t(sums >> 32);
    }
    Row* const out = means.data();
    for (size_t v = 0; v < count; ++v) {
      const int32_t size = starts[v + 1] - starts[v];
      // As byte_mean. A float's quotient floors exactly, for dividends under 2^24 and these
      // divisors.
      const auto mean = [&](uint32_t total) {
        return int32_t(float(int32_t(total << kFractionBits) + (size >> 1)) / float(size));
      };
      const Scalars yuv = rgb_to_yuv(
          Scalars::of(mean(red_blue[v] & 0xFFFF), mean(green[v]), mean(red_blue[v] >> 16)));
      UNROLL for (int c = 0; c < 4; ++c) out[v].channel[c] = c < 3 ? yuv[c] : 0;
    }
    starts += count;
    means = means.subspan(count);
  }
}

// A write of four bytes is the faster, but runs into the next color.
void spread(std::span<const int32_t> seats, const uint32_t* leaves, uint8_t* colors) {
  constexpr size_t kAhead = 96, kRun = 4;
  size_t item = 0;
  for (; item + kAhead < seats.size(); item += kRun) {
    prefetch(leaves, seats[item + kAhead]);
    UNROLL for (size_t i = item; i < item + kRun; ++i) {
      std::memcpy(colors + 3 * i, leaves + seats[i], 4);
    }
  }
  for (; item < seats.size(); ++item) std::memcpy(colors + 3 * item, leaves + seats[item], 3);
}

}  // namespace

ColorCoder::ColorCoder(Workers& workers, const Tree& tree, const Voxels* voxels)
    : workers_(workers), voxels_(voxels), signal_(make_color_coder(workers, tree)) {}

Symbols ColorCoder::encode(const uint8_t* colors, const Quantizer& quantizer) {
  return signal_->encode(quantizer, [&](int32_t first, std::span<Row> means) {
    run_vectorized(workers_.uses_avx2(), [&] { average(*voxels_, colors, first, means); });
  });
}

void ColorCoder::decode(const SymbolsView& symbols, const int32_t* steps, uint8_t* colors) {
  if (!seat_of_item_.size()) {
    seat_of_item_ = signal_->seat_leaves();
    if (voxels_) {
      seat_of_item_ = spread_over_items(workers_, {voxels_->starts.data(), voxels_->starts.size()},
                                        voxels_->order.data(), seat_of_item_.data());
    }
  }
  const uint32_t* const leaves = signal_->decode(symbols, steps);
  const int32_t* const seats = seat_of_item_.data();
  workers_.for_spans(seat_of_item_.size(), 1 << 15, [=](size_t begin, size_t end) {
    spread({seats + begin, seats + end}, leaves, colors + 3 * begin);
  });
}

}  // namespace gpu_codec
