// Predicts the edge by which a seam leaves a site.
//
// A seam is the rim of a chart, so it tends to hold its course, and to follow a contour of the
// surface's normals. Each edge's score is linear in measures of both, and the edges are coded by
// the softmax of their scores. The weights are learned as the mesh is coded, since every tool that
// makes charts has habits of its own.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

constexpr size_t kMaxChoices = 16;  // the bound keeps huge fans linear
constexpr int kMeasures = 12;
constexpr int kMaxMeasure = 2 << kUnitBits;
using Measures = std::array<int16_t, 16>;  // padded with zeros to whole vectors

// Each site's normal: that of its faces by area, blurred with its neighbors'.
inline std::vector<Voxel> smooth_normals(const Surface& surface) {
  const std::vector<int32_t>& site = surface.site_of_corner;
  const size_t count = surface.voxel_of_site.size();
  // Four lanes make a sum one instruction. Where a sum wraps, it only predicts less well.
  using Lanes = std::array<uint32_t, 4>;
  const auto add = [](Lanes& sum, Lanes term) {
    for (int lane = 0; lane < 4; ++lane) sum[lane] += term[lane];
  };
  const auto direction = [](const Lanes& sum) {
    const int64_t x = int32_t(sum[0]), y = int32_t(sum[1]), z = int32_t(sum[2]);
    const int shift = std::max(width_of(std::abs(x) | std::abs(y) | std::abs(z)) - 19, 0);
    return direction_of({int32_t(x >> shift), int32_t(y >> shift), int32_t(z >> shift)});
  };

  std::vector<Lanes> sums(count), terms;
  for (size_t h = 0; h < site.size(); h += 3) {
    const auto side = [&](size_t c) {
      const Voxel step = surface.voxel_of_site[site[h + c]] - surface.voxel_of_site[site[h]];
      return Lanes{uint32_t(step[0]), uint32_t(step[1]), uint32_t(step[2])};
    };
    const Lanes a = side(1), b = side(2);
    const Lanes area{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2],
                     a[0] * b[1] - a[1] * b[0]};
    for (size_t c = 0; c < 3; ++c) add(sums[site[h + c]], area);
  }
  for (Lanes& sum : sums) std::ranges::copy(direction(sum), sum.begin());
  for (int blur = 0; blur < 3; ++blur) {
    terms = sums;
    for (size_t h = 0; h < site.size(); h += 3) {
      const int32_t a = site[h], b = site[h + 1], c = site[h + 2];
      add(sums[a], terms[b]), add(sums[b], terms[c]), add(sums[c], terms[a]);
    }
  }
  std::vector<Voxel> normals(count);
  std::ranges::transform(sums, normals.begin(), direction);
  return normals;
}

// Codes one of several edges, given their measures.
class EdgeModel {
 public:
  // Asks about the edges from the likeliest down, and returns the index of the first seam.
  // `is_seam` gives the encoder's answers, and `rule_out` hears of each edge that is passed over.
  template <class Coder, class IsSeam, class RuleOut>
  size_t code(Coder& coder, std::span<const Measures> edges, IsSeam is_seam, RuleOut rule_out) {
    const size_t last = edges.size() - 1;
    std::array<int, kMaxChoices> scores;  // in a cell's units
    std::array<size_t, kMaxChoices> order;
    for (size_t i = 0; i <= last; ++i) {
      int score = 0;
      for (size_t k = 0; k < weights_.size(); ++k) score += weights_[k] * edges[i][k];
      score >>= kWeightBits + kUnitBits - 10;
      size_t at = i;
      for (; at && scores[at - 1] < score; --at)
        scores[at] = scores[at - 1], order[at] = order[at - 1];
      scores[at] = score, order[at] = i;
    }

    // The odds of each edge against all the later ones. log2(1 + x) is close to 2x / (1 + x).
    std::array<int, kMaxChoices> odds;
    int later = scores[last];
    for (size_t i = last; i-- > 0;) {
      odds[i] = scores[i] - later;
      later = std::max(scores[i], later) + (probability_of_logit(-std::abs(odds[i])) >> 5);
    }

    size_t chosen = 0;
    Measures expected{};  // four times the mean
    for (int unspent = 1 << kProbabilityBits, i = 0; i <= int(last); ++i) {
      int share = unspent;
      if (i < int(last)) {
        Cell& bias = biases_[i > 0];
        const int probability = probability_of_logit(odds[i] + bias);
        share = static_cast<int>(int64_t{unspent} * probability >> kProbabilityBits);
        if (i == int(chosen)) {
          const bool bit = coder.code(is_seam(order[i]), probability);
          bias = Cell(bias + cell_step((bit << kProbabilityBits) - probability, 16));
          if (!bit) rule_out(order[chosen++]);
        }
      }
      unspent -= share;
      const auto weight = static_cast<int16_t>(share >> 2);
      for (size_t k = 0; k < expected.size(); ++k)
        expected[k] = int16_t(expected[k] + (int16_t(16 * edges[order[i]][k]) * weight >> 16));
    }

    const int rate = falling_rate(32, 240, uses_++);
    for (int k = 0; k < kMeasures; ++k) {
      const int error = edges[order[chosen]][k] - (expected[k] >> 2);
      weights_[k] = static_cast<int16_t>(
          std::clamp(weights_[k] + ((error * rate + 256) >> 9), -32768, 32767));
    }
    return order[chosen];
  }

 private:
  static constexpr int kWeightBits = 12;
  Measures weights_{};
  Cells<2> biases_{};
  int uses_ = 0;
};

}  // namespace gpu_codec::mesh
