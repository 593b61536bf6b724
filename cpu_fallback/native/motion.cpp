#include "cpu_fallback/native/motion.hpp"

#include "cuda_kernels/arithmetic/parting.h"

namespace gpu_codec {

constexpr size_t kVerticesPerSpan = 1 << 12;

MotionCoder::MotionCoder(Workers& workers, const Tree& tree, std::span<const int32_t> starts,
                         std::span<const int32_t> order, std::span<const int32_t> key_voxels,
                         const Grid& grid)
    : workers_(workers),
      starts_(starts.begin(), starts.end()),
      order_(order.begin(), order.end()),
      key_voxels_(key_voxels.begin(), key_voxels.end()),
      grid_(grid),
      displacements_(order.size()),
      signal_(workers, tree) {}

template <class Real>
bool MotionCoder::displace(const Real* positions) {
  std::atomic<bool> all_near = true;
  workers_.for_spans(vertices(), kVerticesPerSpan, [&](size_t begin, size_t end) {
    for (size_t vertex = begin; vertex < end; ++vertex) {
      for (int axis = 0; axis < 3; ++axis) {
        const size_t at = 3 * vertex + axis;
        const double moved =
            grid_.to_fixed(positions[at], axis) - double(voxel_center(key_voxels_[at]));
        if (!(std::abs(moved) <= kMaxDisplacement)) {
          all_near = false;
          return;
        }
        displacements_[vertex].channel[axis] = int32_t(moved);
      }
    }
  });
  return all_near;
}

Symbols MotionCoder::encode(const Quantizer& quantizer) {
  Row* const leaves = signal_.leaves();
  workers_.for_spans(starts_.size() - 1, kVerticesPerSpan, [&](size_t begin, size_t end) {
    for (size_t leaf = begin; leaf < end; ++leaf) {
      const int32_t count = starts_[leaf + 1] - starts_[leaf];
      Wide sum = Wide::all(0);
      for (int32_t i = starts_[leaf]; i < starts_[leaf + 1]; ++i)
        sum = sum + Wide::load(displacements_[order_[i]]);
      leaves[leaf] =
          (count == 1 ? sum : Wide::of(sum[0] / count, sum[1] / count, sum[2] / count)).row();
    }
  });
  return signal_.encode(quantizer);
}

int64_t MotionCoder::parting_error(const Voxels& samples, const int32_t* faces, int upsample,
                                   const uint8_t* colors) {
  const size_t stride = parting_stride(int32_t(samples.count()));
  std::atomic<int64_t> total = 0;
  workers_.for_spans(
      Workers::span_count(samples.count(), stride), 256, [&](size_t begin, size_t end) {
        int64_t sum = 0;
        for (size_t voxel = begin * stride; voxel < end * stride; voxel += stride) {
          const int32_t from = samples.starts[voxel], to = samples.starts[voxel + 1];
          sum += gpu_codec::parting_error(samples.order[from], samples.order[to - 1], to - from,
                                          upsample, faces, displacements_.data(), colors);
        }
        total += sum;
      });
  return total * int64_t(stride);
}

template <class Real>
void MotionCoder::decode(const SymbolsView& symbols, const int32_t* steps, Real* positions) {
  signal_.decode(symbols, steps, [&](int32_t leaf, Wide moved) {
    for (int32_t i = starts_[leaf]; i < starts_[leaf + 1]; ++i) {
      for (int axis = 0; axis < 3; ++axis) {
        const size_t at = 3 * size_t(order_[i]) + axis;
        positions[at] = Real(grid_.to_user(voxel_center(key_voxels_[at]) + moved[axis], axis));
      }
    }
  });
}

template bool MotionCoder::displace(const float*);
template bool MotionCoder::displace(const double*);
template void MotionCoder::decode(const SymbolsView&, const int32_t*, float*);
template void MotionCoder::decode(const SymbolsView&, const int32_t*, double*);

}  // namespace gpu_codec
