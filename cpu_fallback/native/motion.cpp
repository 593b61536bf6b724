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
      signal_(make_motion_coder(workers, tree)) {}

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

Symbols MotionCoder::encode(const Quantizer& quantizer, bool may_rest) {
  const auto is_home = [](const Row& row) {
    return std::all_of(row.channel, row.channel + 3,
                       [](int32_t at) { return std::abs(at) <= kHalfVoxel; });
  };
  if (may_rest && std::all_of(displacements_.data(), displacements_.data() + vertices(), is_home))
    return signal_->encode(quantizer,
                           [](int32_t, std::span<Row> means) { std::ranges::fill(means, Row{}); });
  return signal_->encode(quantizer, [&](int32_t leaf, std::span<Row> means) {
    for (Row& mean : means) {
      const int32_t first = starts_[leaf], count = starts_[++leaf] - first;
      Wide sum = Wide::all(0);
      for (int32_t i = first; i < first + count; ++i)
        sum = sum + Wide::load(displacements_[order_[i]]);
      mean = (count == 1 ? sum : Wide::of(sum[0] / count, sum[1] / count, sum[2] / count)).row();
    }
  });
}

int64_t MotionCoder::parting_error(const Voxels& samples, const int32_t* faces, int upsample,
                                   const uint8_t* colors) {
  const size_t stride = parting_stride(int32_t(samples.count()));
  if (!has_probes_) {
    for (size_t voxel = 0; voxel < samples.count(); voxel += stride) {
      const int32_t from = samples.starts[voxel], to = samples.starts[voxel + 1];
      if (to - from > 1) probes_.push_back({samples.order[from], samples.order[to - 1], to - from});
    }
    has_probes_ = true;
  }
  std::atomic<int64_t> total = 0;
  workers_.for_spans(probes_.size(), 256, [&](size_t begin, size_t end) {
    int64_t sum = 0;
    for (const auto& [first, last, count] : std::span(probes_).subspan(begin, end - begin))
      sum += gpu_codec::parting_error(first, last, count, upsample, faces, displacements_.data(),
                                      colors);
    total += sum;
  });
  return total * int64_t(stride);
}

template <class Real>
void MotionCoder::decode(const SymbolsView& symbols, const int32_t* steps, Real* positions) {
  if (!seat_of_vertex_.size()) {
    seat_of_vertex_ =
        spread_over_items(workers_, starts_, order_.data(), signal_->seat_leaves().data());
  }
  const Row* const leaves = signal_->decode(symbols, steps);
  workers_.for_spans(vertices(), kVerticesPerSpan, [&](size_t begin, size_t end) {
    const Grid grid = grid_;  // a local copy cannot alias the output
    for (size_t vertex = begin; vertex < end; ++vertex) {
      const Row& moved = leaves[seat_of_vertex_[vertex]];
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        const size_t at = 3 * vertex + axis;
        positions[at] =
            Real(grid.to_user(voxel_center(key_voxels_[at]) + moved.channel[axis], axis));
      }
    }
  });
}

template bool MotionCoder::displace(const float*);
template bool MotionCoder::displace(const double*);
template void MotionCoder::decode(const SymbolsView&, const int32_t*, float*);
template void MotionCoder::decode(const SymbolsView&, const int32_t*, double*);

}  // namespace gpu_codec
