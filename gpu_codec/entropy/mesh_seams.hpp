// Seams: glued edges whose two faces do not share both vertices, as along the rim of a UV chart.
#pragma once

#include <algorithm>
#include <compare>
#include <utility>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

// Codes which glued edges are seams. It follows each seam from site to site, so that the bits go
// to the choice of the next edge, and almost none to the edges far from any seam.
template <class Coder>
class SeamCoder {
 public:
  // `source_of_corner` is the source's vertex at each of the surface's corners, in the encoder.
  SeamCoder(Coder& coder, Surface& surface, std::span<const int32_t> source_of_corner)
      : coder_(coder),
        surface_(surface),
        source_(source_of_corner),
        sites_(surface.voxel_of_site.size()),
        next_at_site_(surface.twin.size()),
        marks_(surface.twin.size()) {}

  // Splits the surface's sites, so that each is one wedge.
  void code() {
    list_corners();
    for (int32_t root = 0; root < static_cast<int32_t>(sites_.size()); ++root) {
      visit(root);
      while (!pending_.empty()) {
        const int32_t site = pending_.back();
        pending_.pop_back();
        visit(site);
      }
    }
    for (int32_t site = 0; site < static_cast<int32_t>(sites_.size()); ++site) {
      if (sites_[site].seams) split(site);
    }
  }

 private:
  static constexpr int kCourseEdges = 4;
  enum Mark : uint8_t { kSeam = 1, kInWedge = 2 };

  struct Site {
    int32_t first_corner = kNone;
    int32_t came_from = kNone;  // the site that told of its latest seam
    int32_t untold = 0;         // encoder only: its seams that are yet to be coded
    uint8_t seams = 0;          // so far, up to 3. An edge with no twin counts too.
    bool visited = false;
  };

  struct Choice {
    int32_t bend, half;
    auto operator<=>(const Choice&) const = default;
  };

  int32_t end_of(int32_t half) const { return surface_.site_of_corner[next_corner(half)]; }

  void count_seam(int32_t one, int32_t other) {
    for (const int32_t site : {one, other}) sites_[site].seams += sites_[site].seams < 3;
  }

  void list_corners() {
    for (auto corner = static_cast<int32_t>(surface_.twin.size()); corner-- > 0;) {
      const int32_t site = surface_.site_of_corner[corner], twin = surface_.twin[corner];
      next_at_site_[corner] = std::exchange(sites_[site].first_corner, corner);
      if (twin == kNone) {
        count_seam(site, end_of(corner));
      } else if (source_has_seam(corner)) {
        ++sites_[site].untold;
      }
    }
  }

  bool source_has_seam(int32_t half) const {
    if constexpr (!Coder::kEncodes) return false;
    const int32_t twin = surface_.twin[half];
    return source_[half] != source_[next_corner(twin)] ||
           source_[twin] != source_[next_corner(half)];
  }

  Voxel direction(int32_t from, int32_t to) const {
    return heading_of(surface_.voxel_of_site[to] - surface_.voxel_of_site[from]).direction;
  }

  void list_choices(int32_t index) {
    choices_.clear();
    for (int32_t half = sites_[index].first_corner; half != kNone; half = next_at_site_[half]) {
      const int32_t end = end_of(half), twin = surface_.twin[half];
      if (twin != kNone && (end == index ? half < twin : !sites_[end].visited))
        choices_.push_back({0, half});
    }
  }

  // The direction in which a seam reached a site, over its last few edges.
  Voxel course(int32_t site) const {
    int32_t back = site;
    for (int step = 0; step < kCourseEdges && sites_[back].came_from != kNone; ++step)
      back = sites_[back].came_from;
    return direction(back, site);
  }

  void visit(int32_t index) {
    Site& site = sites_[index];
    if (std::exchange(site.visited, true)) return;
    if (site.seams) list_choices(index);
    if ((site.seams && choices_.empty()) || !any_[site.seams].code(coder_, site.untold > 0)) return;
    if (!site.seams) list_choices(index);

    // A seam tends to hold its course, so the straightest edges are asked about first.
    const Voxel ahead = course(index);
    for (auto& [bend, half] : choices_) bend = -dot(ahead, direction(index, end_of(half)));
    std::ranges::sort(choices_);
    const size_t first_pending = pending_.size();
    const int rate = falling_rate(16, 300, visits_++);
    bool found = false;
    for (size_t i = 0; i < choices_.size(); ++i) {
      const auto [bend, half] = choices_[i];
      const int32_t end = end_of(half);
      const int turn = std::clamp((bend >> (2 * kUnitBits - 2)) + 4, 0, 7);
      const size_t left = std::min<size_t>(choices_.size() - 1 - i, 5);
      const int lead = left ? std::min((choices_[i + 1].bend - bend) >> (2 * kUnitBits - 3), 7) : 0;
      if ((found || left) &&
          !code_bit(coder_, source_has_seam(half), rate, by_count_[found][site.seams][left],
                          by_turn_[found][turn], by_lead_[found][lead],
                          by_flanks_[found][sites_[end].seams][flanks(half)]))
        continue;
      found = true;
      marks_[half] = marks_[surface_.twin[half]] = kSeam;
      count_seam(index, end);
      sites_[end].came_from = index;
      --sites_[end].untold;
      pending_.push_back(end);
    }
    std::reverse(pending_.begin() + first_pending, pending_.end());
  }

  // How many of the two faces at an edge have their third site on a seam.
  int flanks(int32_t half) const {
    const auto on_seam = [&](int32_t h) {
      return sites_[surface_.site_of_corner[previous_corner(h)]].seams > 0;
    };
    return on_seam(half) + on_seam(surface_.twin[half]);
  }

  // The wedge of a site's first corner keeps the site's number.
  void split(int32_t site) {
    const auto joined = [&](int32_t half) {
      return surface_.twin[half] != kNone && !(marks_[half] & kSeam);
    };
    for (int32_t first = sites_[site].first_corner; first != kNone; first = next_at_site_[first]) {
      if (marks_[first] & kInWedge) continue;
      int32_t wedge = site;
      if (first != sites_[site].first_corner) {
        wedge = static_cast<int32_t>(surface_.voxel_of_site.size());
        surface_.voxel_of_site.push_back(surface_.voxel_of_site[site]);
      }
      const auto claim = [&](int32_t corner) {
        if (marks_[corner] & kInWedge) return false;
        marks_[corner] |= kInWedge;
        surface_.site_of_corner[corner] = wedge;
        return true;
      };
      for (int32_t corner = first; claim(corner) && joined(corner);)
        corner = next_corner(surface_.twin[corner]);
      for (int32_t half = previous_corner(first); joined(half) && claim(surface_.twin[half]);)
        half = previous_corner(surface_.twin[half]);
    }
  }

  Coder& coder_;
  Surface& surface_;
  std::span<const int32_t> source_;
  std::vector<Site> sites_;
  std::vector<int32_t> next_at_site_, pending_;
  std::vector<uint8_t> marks_;  // per corner
  std::vector<Choice> choices_;
  int visits_ = 0;
  Tallies<4> any_;
  Cells<2, 4, 6> by_count_{};
  Cells<2, 8> by_turn_{}, by_lead_{};
  Cells<2, 4, 3> by_flanks_{};
};

}  // namespace gpu_codec::mesh
