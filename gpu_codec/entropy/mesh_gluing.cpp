// Finds the surface in a list of faces. Any pairing of half-edges codes losslessly; the closer it
// is to the surface that the faces came from, the fewer bits it takes.
#include <algorithm>
#include <numeric>
#include <utility>

#include "gpu_codec/entropy/mesh.hpp"

namespace gpu_codec::mesh {
namespace {

// Pairs the free half-edges whose ends have the same two labels.
class Gluer {
 public:
  Gluer(std::span<const int32_t> label_of_corner, size_t label_count, std::vector<int32_t>& twin)
      : label_(label_of_corner), label_count_(label_count), twin_(twin) {}

  void glue() {
    std::vector<int32_t> ends(label_count_ + 1);
    for_free_half_edges([&](int32_t, int32_t low, int32_t) { ++ends[low + 1]; });
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    std::vector<int32_t> by_low_label(ends.back());
    for_free_half_edges(
        [&](int32_t half, int32_t low, int32_t) { by_low_label[ends[low]++] = half; });

    // Within one low label, the half-edges of each high label are chained.
    struct Link {
      int32_t half, high, next;
    };
    std::vector<Link> links;
    std::vector<int32_t> head(label_count_, kNone);
    for (int32_t low = 0, begin = 0; low < static_cast<int32_t>(label_count_);
         begin = ends[low++]) {
      const int32_t count = ends[low] - begin;
      if (links.size() < static_cast<size_t>(count)) links.resize(count);
      for (int32_t i = count; i-- > 0;) {
        const int32_t half = by_low_label[begin + i];
        const int32_t high = label_[half] ^ label_[next_corner(half)] ^ low;
        links[i] = {half, high, head[high]};
        head[high] = i;
      }
      for (int32_t i = 0; i < count; ++i) {
        const Link& first = links[i];
        if (std::exchange(head[first.high], kNone) == kNone || first.next == kNone) continue;
        if (links[first.next].next == kNone) {
          if (fits(first.half, links[first.next].half)) join(first.half, links[first.next].half);
          continue;
        }
        crowd_.clear();
        for (int32_t k = i; k != kNone; k = links[k].next) crowd_.push_back(links[k].half);
        glue_crowd(low);
      }
    }
  }

 private:
  // Partners tried for each half-edge of a crowd. The bound keeps hostile input linear.
  static constexpr size_t kTries = 8;

  template <class Visit>
  void for_free_half_edges(Visit visit) const {
    for (int32_t first = 0; first < static_cast<int32_t>(label_.size()); first += 3) {
      for (int c = 0; c < 3; ++c) {
        const int32_t from = label_[first + c], to = label_[first + (c + 1) % 3];
        if (twin_[first + c] == kNone) visit(first + c, std::min(from, to), std::max(from, to));
      }
    }
  }

  bool fits(int32_t half, int32_t other) const {
    return label_[half] == label_[next_corner(other)] && half / 3 != other / 3;
  }

  void join(int32_t half, int32_t other) { twin_[half] = other, twin_[other] = half; }

  // More than two half-edges on one edge.
  void glue_crowd(int32_t low) {
    const auto rising = [&](int32_t half) { return label_[half] == low; };
    const size_t split =
        std::stable_partition(crowd_.begin(), crowd_.end(), rising) - crowd_.begin();
    const bool collapsed = split == crowd_.size() && label_[next_corner(crowd_[0])] == low;
    size_t free = split;
    for (size_t i = 0; i < split; ++i) {
      if (collapsed) free = i + 1;
      size_t best = free;
      int best_merit = 0;
      for (size_t k = free; k < std::min(free + kTries, crowd_.size()); ++k) {
        const int merit = merit_of(crowd_[i], crowd_[k]);
        if (merit > best_merit) best = k, best_merit = merit;
      }
      if (best_merit == 0) continue;
      join(crowd_[i], crowd_[best]);
      std::rotate(crowd_.begin() + free, crowd_.begin() + best, crowd_.begin() + best + 1);
      ++free;
      i += collapsed;
    }
  }

  int merit_of(int32_t half, int32_t other) const {
    if (!fits(half, other)) return 0;
    const auto collapsed = [&](int32_t h) {
      const int32_t tip = label_[previous_corner(h)];
      return tip == label_[h] || tip == label_[next_corner(h)];
    };
    const bool folds_back = label_[previous_corner(half)] == label_[previous_corner(other)];
    return 1 + !folds_back + 2 * (collapsed(half) != collapsed(other));
  }

  std::span<const int32_t> label_;
  size_t label_count_;
  std::vector<int32_t>& twin_;
  std::vector<int32_t> crowd_;
};

}  // namespace

std::vector<int32_t> label_voxels(std::span<const Voxel> voxels, int depth) {
  // A radix sort, since input can be made to defeat a hash.
  constexpr int kDigitBits = 10;
  std::vector<int32_t> order(voxels.size()), sorted(voxels.size());
  std::iota(order.begin(), order.end(), 0);
  for (int axis = 2; axis >= 0; --axis) {
    for (int shift = 0; shift < depth; shift += kDigitBits) {
      const auto digit = [&](const Voxel& v) { return v[axis] >> shift & ((1 << kDigitBits) - 1); };
      std::array<int32_t, (1 << kDigitBits) + 1> starts{};
      for (const Voxel& voxel : voxels) ++starts[digit(voxel) + 1];
      std::partial_sum(starts.begin(), starts.end(), starts.begin());
      for (const int32_t i : order) sorted[starts[digit(voxels[i])]++] = i;
      order.swap(sorted);
    }
  }
  std::vector<int32_t> labels = std::move(sorted);
  int32_t label = 0;
  for (size_t i = 0; i < order.size(); ++i) {
    const Voxel &voxel = voxels[order[i]], &last = voxels[order[i - (i > 0)]];
    label += ((voxel[0] ^ last[0]) | (voxel[1] ^ last[1]) | (voxel[2] ^ last[2])) != 0;
    labels[order[i]] = label;
  }
  return labels;
}

std::vector<int32_t> glue_faces(std::span<const Voxel> voxels,
                                std::span<const int32_t> vertex_of_corner, int depth) {
  std::vector<int32_t> twin(vertex_of_corner.size(), kNone);
  Gluer(vertex_of_corner, voxels.size(), twin).glue();
  // A handful of free edges would not repay the time, here or in the decoder.
  if (static_cast<size_t>(std::ranges::count(twin, kNone)) <= twin.size() / 4096) return twin;

  // Only free edges are welded by voxel, so vertices that merely touch leave the surface intact.
  const std::vector<int32_t> label_of_vertex = label_voxels(voxels, depth);
  std::vector<int32_t> label_of_corner(vertex_of_corner.size());
  std::ranges::transform(vertex_of_corner, label_of_corner.begin(),
                         [&](int32_t vertex) { return label_of_vertex[vertex]; });
  Gluer(label_of_corner, voxels.size(), twin).glue();
  return twin;
}

}  // namespace gpu_codec::mesh
