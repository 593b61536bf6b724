// Seams: glued edges whose two faces do not share both vertices, as along the rim of a UV chart.
#pragma once

#include <algorithm>
#include <utility>

#include "gpu_codec/entropy/mesh_seam_model.hpp"

namespace gpu_codec::mesh {

// Codes which glued edges are seams. Each seam is followed until it meets another, so the bits go
// to the choice of the next edge, and only one of its two ends has to be pointed out.
template <class Coder>
class SeamCoder {
 public:
  // `source_of_corner` is the source's vertex at each of the surface's corners, in the encoder.
  SeamCoder(Coder& coder, Surface& surface, std::span<const int32_t> source_of_corner)
      : coder_(coder),
        surface_(surface),
        source_(source_of_corner),
        sites_(surface.voxel_of_site.size()),
        states_(surface.twin.size(), kUndecided) {}

  // Splits the surface's sites, so that each is one wedge.
  void code() {
    bool is_soup = Coder::kEncodes;
    for (int32_t half = 0; is_soup && half < corner_count(); ++half)
      is_soup = surface_.twin[half] == kNone || source_has_seam(half);
    if (code_raw_bits(coder_, is_soup, 1)) {
      std::ranges::fill(states_, kSeam);
    } else {
      find_seams();
    }
    split_sites();
  }

 private:
  enum State : uint8_t { kUndecided, kPlain, kSeam };  // an edge with no twin counts as a seam

  struct Site {
    int32_t first_half = kNone;  // of a list that holds all its undecided half-edges
    int32_t came_from = kNone, went_to = kNone;  // along its first seam
    uint8_t seams = 0;                           // so far, up to 3
    bool is_clear = false;                       // known to have no seam
    bool in_source = false;                      // encoder only: whether it has one
    uint8_t degree = 0;                          // up to 10
  };

  int32_t corner_count() const { return static_cast<int32_t>(surface_.twin.size()); }
  int32_t end_of(int32_t half) const { return surface_.site_of_corner[next_corner(half)]; }
  int32_t apex_of(int32_t half) const { return surface_.site_of_corner[previous_corner(half)]; }
  const Voxel& voxel(int32_t site) const { return surface_.voxel_of_site[site]; }

  bool source_has_seam(int32_t half) const {
    if constexpr (!Coder::kEncodes) return false;
    const int32_t twin = surface_.twin[half];
    return source_[half] != source_[next_corner(twin)] ||
           source_[twin] != source_[next_corner(half)];
  }

  void decide(int32_t half, State state) { states_[half] = states_[surface_.twin[half]] = state; }

  void count_seam(int32_t half) {
    for (const int32_t site : {surface_.site_of_corner[half], end_of(half)}) {
      if (!sites_[site].seams) on_seams_.push_back(site);
      sites_[site].seams += sites_[site].seams < 3;
    }
  }

  void find_seams() {
    normals_ = smooth_normals(surface_);
    next_half_.resize(corner_count());
    for (int32_t half = corner_count(); half-- > 0;) {
      const int32_t index = surface_.site_of_corner[half], twin = surface_.twin[half];
      Site& site = sites_[index];
      site.degree += site.degree < 10;
      if (twin == kNone) continue;
      site.in_source |= source_has_seam(half);
      next_half_[half] = std::exchange(site.first_half, half);
    }
    for (int32_t half = 0; half < corner_count(); ++half) {
      if (surface_.twin[half] == kNone) states_[half] = kSeam, count_seam(half);
    }
    // Most seams branch from others, where they are far cheaper to point out.
    size_t settled = 0;
    for (int32_t root = 0;; ++root) {
      while (settled < on_seams_.size()) settle(on_seams_[settled++]);
      if (root == static_cast<int32_t>(sites_.size())) return;
      Site& site = sites_[root];
      if (site.seams) continue;
      site.is_clear = !roots_.code(coder_, site.in_source);
      if (!site.is_clear) settle(root);
    }
  }

  // Lists a site's first undecided half-edges, and returns whether it has any.
  bool list_choices(int32_t site) {
    choice_count_ = 0;
    for (int32_t* link = &sites_[site].first_half; *link != kNone && choice_count_ < kMaxChoices;) {
      if (states_[*link] == kUndecided && !sites_[end_of(*link)].is_clear) {
        choices_[choice_count_++] = *link;
        link = &next_half_[*link];
      } else {
        *link = next_half_[*link];
      }
    }
    return choice_count_ > 0;
  }

  std::span<const int32_t> choices() const { return {choices_.data(), choice_count_}; }

  // Codes whether any of the choices is a seam, with `code_any`, and rules them out if none is.
  template <class CodeAny>
  bool has_seam(CodeAny code_any) {
    if (code_any(std::ranges::any_of(choices(), [&](int32_t h) { return source_has_seam(h); })))
      return true;
    for (const int32_t half : choices()) decide(half, kPlain);
    return false;
  }

  // Decides all of a site's edges.
  void settle(int32_t site) {
    const auto code_start = [&](bool any) {
      if (!sites_[site].seams) return starts_.code(coder_, any);
      const int turn = dot(course(site, 2, &Site::came_from), course(site, 2, &Site::went_to));
      return code_bit(coder_, any, falling_rate(16, 200, branch_count_++ / 4),
                      by_seams_[sites_[site].seams],
                      by_choices_[std::min<size_t>(choice_count_, 7)],
                      by_turn_[std::clamp((turn >> (2 * kUnitBits - 2)) + 4, 0, 7)]);
    };
    while (list_choices(site)) {
      if (has_seam(code_start)) follow(site);
    }
  }

  // The direction to a site from the one `steps` away along its seam.
  Voxel course(int32_t site, int steps, int32_t Site::* way) const {
    int32_t far = site;
    for (; steps-- && sites_[far].*way != kNone;) far = sites_[far].*way;
    return direction_of(voxel(site) - voxel(far));
  }

  // Follows a seam that is among the listed choices of `site`.
  GPU_CODEC_FLATTEN void follow(int32_t site) {
    for (bool first = true;; first = false) {
      std::array<Measures, kMaxChoices> measures;
      measure_choices(site, first, measures);
      const int32_t half = choices_[models_[first].code(
          coder_, {measures.data(), choice_count_},
          [&](size_t i) { return source_has_seam(choices_[i]); },
          [&](size_t i) { decide(choices_[i], kPlain); })];
      decide(half, kSeam);
      const int32_t end = end_of(half);
      const bool meets = sites_[end].seams > 0;
      count_seam(half);
      if (sites_[site].went_to == kNone) sites_[site].went_to = end;
      if (meets) return;
      sites_[end].came_from = site;
      note_flanks(half, first);
      site = end;
      if (!list_choices(site) || !has_seam([&](bool any) { return goes_on_.code(coder_, any); }))
        return;
    }
  }

  void note_flanks(int32_t half, bool first) {
    const auto blend = [&](Voxel& mean, const Voxel& normal) {
      for (int axis = 0; axis < 3; ++axis)
        mean[axis] += (16 * normal[axis] - mean[axis]) >> (first ? 0 : 2);
    };
    blend(left_, normals_[apex_of(half)]);
    blend(right_, normals_[apex_of(surface_.twin[half])]);
  }

  void measure_choices(int32_t site, bool first, std::span<Measures> measures) const {
    // A branch heads away from both arms of the seam that it leaves.
    const auto ahead = [&](int steps) {
      const Voxel arriving = course(site, steps, &Site::came_from);
      return first ? arriving + course(site, steps, &Site::went_to) : arriving;
    };
    const Voxel near = ahead(1), mid = ahead(2), far = ahead(8);
    const Voxel leftward = cross(normals_[site], ahead(4));
    // A site's height is how far its normal leans to the left chart's, away from the right one's.
    const Voxel slope = first ? Voxel{} : direction_of(left_ - right_);
    const int32_t level = dot(left_ + right_, slope) >> 5;
    const auto height = [&](int32_t at) { return dot(normals_[at], slope) - level; };
    const int scale = log_level(heading_of(voxel(end_of(choices_[0])) - voxel(site)).length);

    for (size_t i = 0; i < choice_count_; ++i) {
      const int32_t half = choices_[i], twin = surface_.twin[half];
      const int32_t end = end_of(half), left = apex_of(half), right = apex_of(twin);
      const Voxel along = direction_of(voxel(end) - voxel(site));
      const Heading across = heading_of(voxel(left) - voxel(right));
      const bool cuts_off_face =
          states_[previous_corner(half)] == kSeam || states_[next_corner(twin)] == kSeam;
      const std::array<int32_t, kMeasures> values{
          dot(near, along) >> 9,
          dot(mid, along) >> 9,
          dot(far, along) >> 9,
          dot(leftward, across.direction) >> 8,
          64 * (log_level(across.length) - scale),
          100 * sites_[end].degree,
          100 * (sites_[left].degree + sites_[right].degree - 12),
          kMaxMeasure * cuts_off_face,
          (height(left) - height(right)) >> 7,
          std::min(height(left), -height(right)) >> 6,
          std::abs(height(end)) >> 7,
          std::abs(height(end) - height(site)) >> 6};
      measures[i] = {};
      for (int k = 0; k < kMeasures; ++k)
        measures[i][k] = static_cast<int16_t>(std::clamp(values[k], -kMaxMeasure, kMaxMeasure));
    }
  }

  // Each seam's half-edge opens a wedge of corners at its site. The first keeps the site's number.
  void split_sites() {
    std::vector<uint8_t> is_kept(sites_.size());
    for (int32_t half = 0; half < corner_count(); ++half) {
      if (states_[half] != kSeam) continue;
      const int32_t site = surface_.site_of_corner[half];
      if (!std::exchange(is_kept[site], true)) continue;
      const auto wedge = static_cast<int32_t>(surface_.voxel_of_site.size());
      surface_.voxel_of_site.push_back(voxel(site));
      for (int32_t corner = half;; corner = surface_.twin[previous_corner(corner)]) {
        surface_.site_of_corner[corner] = wedge;
        if (states_[previous_corner(corner)] == kSeam) break;
      }
    }
  }

  Coder& coder_;
  Surface& surface_;
  std::span<const int32_t> source_;
  std::vector<Site> sites_;
  std::vector<State> states_;  // per half-edge
  std::vector<int32_t> next_half_, on_seams_;
  std::vector<Voxel> normals_;
  std::array<int32_t, kMaxChoices> choices_;
  size_t choice_count_ = 0;
  Voxel left_{}, right_{};  // 16 times the running means of the normals beside this seam

  Tally roots_, starts_, goes_on_;
  int branch_count_ = 0;
  Cells<4> by_seams_{};
  Cells<8> by_choices_{}, by_turn_{};
  std::array<EdgeModel, 2> models_;
};

}  // namespace gpu_codec::mesh
