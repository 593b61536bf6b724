// Codes a surface by growing a region, one face at a time (Gumhold and Strasser 1998).
//
// The region grows where its border's open angle is sharpest (Lee, Alliez and Desbrun 2002). There
// the angle nearly decides what the next face is, and the border seldom runs into itself.
#pragma once

#include <algorithm>

#include "cpu_fallback/native/prefetch.hpp"
#include "gpu_codec/entropy/mesh_border.hpp"
#include "gpu_codec/entropy/mesh_positions.hpp"

namespace gpu_codec::mesh {

template <class Coder>
class SurfaceCoder {
 public:
  SurfaceCoder(Coder& coder, const Source& source, int depth)
      : coder_(coder), source_(source), depth_(depth) {}

  GPU_CODEC_FLATTEN Surface code(int32_t face_count) {
    surface_.site_of_corner.resize(3 * size_t(face_count));
    surface_.twin.assign(3 * size_t(face_count), kNone);
    surface_.voxel_of_site.reserve(face_count / 2 + face_count / 8);
    sites_.reserve(surface_.voxel_of_site.capacity());
    if constexpr (Coder::kEncodes) {
      surface_.source_of_face.resize(face_count);
      reached_.resize(8 * size_t(face_count));
      coded_.resize(face_count);
      slot_of_half_.resize(3 * size_t(face_count));
    }
    while (face_count_ < face_count) {
      const int32_t gate = border_.next_gate();
      gate == kNone ? start_region() : cross_gate(gate);
    }
    return std::move(surface_);
  }

 private:
  // What lies across a gate: a face whose tip is the site before the gate, the site after it, a
  // new site or some other site of the border; or no face.
  enum Move { kBefore, kNew, kAfter, kNothing, kElsewhere };

  // Classes of open angle: 0 to 15 below half a turn, 16 to 23 above, and two with no measure.
  static constexpr int kCollapsed = 24, kBesideRim = 25, kAngles = 26;
  static constexpr int kNewTip = 19;  // stands in at a new site, where measuring gains nothing
  static constexpr int kDegrees = 10;
  // How far the encoder looks round a tip for a coded face. The bound keeps huge fans linear.
  static constexpr int kFanSearch = 64;

  struct Site {
    Spread spread;
    int32_t degree = 0;  // coded faces, up to kDegrees - 1
  };

  const Voxel& voxel(int32_t site) const { return surface_.voxel_of_site[site]; }

  Voxel source_voxel(int32_t corner) const {
    if constexpr (Coder::kEncodes) return source_.voxels[source_.vertex_of_corner[corner]];
    return {};
  }

  // Encoder only. Voxels may share a flag, which costs a needless search and no bits.
  std::vector<bool>::reference is_reached(const Voxel& at) {
    const uint32_t hash = (at[0] * 0x9E3779B1u + at[1] * 0x85EBCA77u + at[2] * 0xC2B2AE3Du) >> 8;
    return reached_[hash * uint64_t{reached_.size()} >> 24];
  }

  int32_t add_site(const Voxel& at, Spread spread, int32_t source_corner) {
    rate_ = falling_rate(20, 300, static_cast<int>(sites_.size()));
    surface_.voxel_of_site.push_back(at);
    sites_.push_back({spread});
    if constexpr (Coder::kEncodes) {
      surface_.source_of_site.push_back(source_.vertex_of_corner[source_corner]);
      is_reached(at) = true;
    }
    return static_cast<int32_t>(sites_.size()) - 1;
  }

  // Returns the new face's first corner.
  int32_t add_face(const std::array<int32_t, 3>& corners,
                   const std::array<int32_t, 3>& source_corners) {
    const int32_t first = 3 * face_count_++;
    for (int c = 0; c < 3; ++c) {
      surface_.site_of_corner[first + c] = corners[c];
      sites_[corners[c]].degree += sites_[corners[c]].degree < kDegrees - 1;
      if constexpr (Coder::kEncodes)
        surface_.has_seams |=
            surface_.source_of_site[corners[c]] != source_.vertex_of_corner[source_corners[c]];
    }
    if constexpr (Coder::kEncodes) {
      surface_.source_of_face[first / 3] = source_corners[0];
      coded_[source_corners[0] / 3] = true;
    }
    return first;
  }

  void glue(int32_t half, int32_t slot) {
    surface_.twin[half] = border_[slot].half;
    surface_.twin[border_[slot].half] = half;
  }

  void set_edge(int32_t slot, int32_t from, int32_t to, int32_t apex, int32_t half,
                int32_t source_half) {
    BorderEdge& edge = border_[slot];
    edge.site = from, edge.apex = apex, edge.half = half, edge.open = true;
    edge.heading = heading_of(voxel(to) - voxel(from));
    if constexpr (Coder::kEncodes) {
      edge.across = source_.twin[source_half];
      slot_of_half_[source_half] = slot;
      // The source's order is not the region's, so the face across is seldom in the cache.
      const int32_t across = std::max(edge.across, 0);
      prefetch(source_.twin.data(), across);
      prefetch(source_.vertex_of_corner.data(), across);
    }
  }

  // Measures the open angle at an edge's start, and queues the edge by it.
  void rank(int32_t slot) {
    BorderEdge& edge = border_[slot];
    const BorderEdge& before = border_[edge.before];
    const Voxel &in = before.heading.direction, &out = edge.heading.direction;
    const int wide = std::clamp((dot(in, out) >> (2 * kUnitBits - 3)) + 8, 0, 15);
    const bool reflex = dot(cross(in, out), before.normal + edge.normal) > 0;
    const bool collapsed = std::min(before.heading.length, edge.heading.length) == 0;
    const int angle = reflex ? kCollapsed - 1 - wide / 2 : wide;
    queue(slot, !before.open ? kBesideRim : collapsed ? kCollapsed : angle);
  }

  void queue(int32_t slot, int angle) {
    BorderEdge& edge = border_[slot];
    edge.angle = static_cast<uint8_t>(angle);
    // Sharp angles go first, and so do sites that have most of their faces.
    const int width = angle == kCollapsed ? 12 : angle;
    if (edge.open) border_.enqueue(slot, (width + kDegrees - 1 - sites_[edge.site].degree) >> 1);
  }

  void start_region() {
    if constexpr (Coder::kEncodes) {
      while (coded_[first_uncoded_]) ++first_uncoded_;
    }
    const int32_t first = 3 * first_uncoded_;
    std::array<int32_t, 3> corners, slots;
    border_.clear();
    for (int c = 0; c < 3; ++c) {
      const Voxel from = sites_.empty() ? Voxel{} : surface_.voxel_of_site.back();
      corners[c] = add_site(jumps_[c > 0].code(coder_, source_voxel(first + c), from, depth_), {},
                            first + c);
      slots[c] = border_.add();
    }
    const int32_t half = add_face(corners, {first, first + 1, first + 2});
    for (int c = 0; c < 3; ++c) {
      set_edge(slots[c], corners[c], corners[(c + 1) % 3], corners[(c + 2) % 3], half + c,
               first + c);
      border_.link(slots[c], slots[(c + 1) % 3]);
    }
    const Heading &one = border_[slots[0]].heading, &two = border_[slots[1]].heading;
    for (int c = 0; c < 3; ++c) {
      border_[slots[c]].normal = cross(one.direction, two.direction);
      sites_[corners[c]].spread = {one.length >> 2, one.length >> 3};
    }
    for (const int32_t slot : slots) rank(slot);
  }

  // Encoder only: a border edge that starts at the tip and bounds the gap that the face enters.
  int32_t find_on_border(int32_t tip) {
    if (!is_reached(source_voxel(tip))) return kNone;
    int32_t half = tip;
    for (int step = 0; step < kFanSearch; ++step) {
      const int32_t leaving = source_.twin[previous_corner(half)];
      if (leaving == tip) return kNone;
      if (leaving == kNone) break;
      if (coded_[leaving / 3]) return slot_of_half_[leaving];
      half = leaving;
    }
    half = tip;
    for (int step = 0; step < kFanSearch; ++step) {
      const int32_t arriving = source_.twin[half];
      if (arriving == kNone) break;
      if (coded_[arriving / 3]) return border_[slot_of_half_[arriving]].after;
      half = next_corner(arriving);
    }
    return kNone;
  }

  // Encoder only. `face` is the source's corners across the gate. Sets `target` for kElsewhere.
  Move choose_move(const BorderEdge& gate, const std::array<int32_t, 3>& face, int32_t& target) {
    if (gate.across == kNone || coded_[gate.across / 3]) return kNothing;
    if (border_[gate.before].across == face[1]) return kBefore;
    if (border_[gate.after].across == face[2]) return kAfter;
    target = find_on_border(face[2]);
    return target == kNone ? kNew : kElsewhere;
  }

  Move code_move(int32_t slot, Move move) {
    const BorderEdge &gate = border_[slot], &before = border_[gate.before],
                     &after = border_[gate.after];
    const int degree = sites_[gate.site].degree, after_degree = sites_[after.site].degree;
    const int loop = after.after == gate.before                  ? 1
                     : border_[after.after].after == gate.before ? 2
                                                                 : 0;
    const int end_angle = after.open ? after.angle : kBesideRim;
    const auto is = [&](Move asked) {
      return code_bit(coder_, move == asked, 8 * rate_, by_start_[asked][gate.angle][degree],
                      by_end_[asked][end_angle][after_degree], by_loop_[asked][loop]);
    };
    if (before.open && gate.before != slot && is(kBefore)) return kBefore;
    if (is(kNew)) return kNew;
    if (after.open && gate.after != slot && is(kAfter)) return kAfter;
    return is(kNothing) ? kNothing : kElsewhere;
  }

  int32_t code_new_site(const BorderEdge& gate, int32_t tip) {
    const BorderEdge &before = border_[gate.before], &after = border_[gate.after];
    const Spread &one = sites_[gate.site].spread, &two = sites_[after.site].spread,
                 &three = sites_[before.site].spread;
    const int opening = (gate.angle >= 7) + (gate.angle >= 12) + (gate.angle >= 14) +
                        (gate.angle >= 18) + (gate.angle >= kCollapsed);
    Surroundings near{
        .start = voxel(gate.site),
        .end = voxel(after.site),
        .apex = voxel(gate.apex),
        .before = voxel(before.site),
        .before_apex = voxel(before.apex),
        .after = voxel(border_[after.after].site),
        .direction = gate.heading.direction,
        .normal = gate.normal + before.normal + after.normal,
        .length = (gate.heading.length + before.heading.length + after.heading.length) / 3,
        .spread = {(one.along + two.along + three.along + 1) / 3,
                   (one.off + two.off + three.off + 1) / 3},
        .shape = 4 * opening + 2 * (after.angle < 11) + (sites_[gate.site].degree > 2)};
    const Voxel at = positions_.code(coder_, source_voxel(tip), near, rate_, depth_);
    return add_site(at, near.spread, tip);
  }

  int32_t code_target(int32_t target) {
    constexpr int32_t kFirst = Border::kPriorities;
    target = kFirst + code_uniform(coder_, target - kFirst, border_.slot_count() - kFirst);
    if (border_[target].site == kNone) throw StreamError("a face joins an edge that is not there");
    return target;
  }

  // The gate runs from `start` to `end`, and the face across it is (end, start, tip).
  void cross_gate(int32_t gate) {
    int32_t target = kNone;
    Move move = kNothing;
    std::array<int32_t, 3> source_face{};
    if constexpr (Coder::kEncodes) {
      const int32_t across = border_[gate].across;
      source_face = {across, next_corner(across), previous_corner(across)};
      move = choose_move(border_[gate], source_face, target);
    }
    move = code_move(gate, move);
    const int32_t before = border_[gate].before, after = border_[gate].after;
    if (move == kNothing) {
      border_[gate].open = false;
      border_.dequeue(gate);
      return rank(after);
    }

    if (move == kElsewhere) target = code_target(target);
    if (move == kBefore) target = before;
    if (move == kAfter) target = border_[after].after;
    const int32_t start = border_[gate].site, end = border_[after].site;
    const int32_t tip =
        move == kNew ? code_new_site(border_[gate], source_face[2]) : border_[target].site;
    const Voxel gate_direction = border_[gate].heading.direction;
    const int32_t half = add_face({end, start, tip}, source_face);
    glue(half, gate);

    if (move == kBefore) {
      glue(half + 1, before);
      if (border_[after].after == before && border_[after].open &&
          closes_.code(coder_, border_[after].across == source_face[2])) {
        glue(half + 2, after);
        for (const int32_t slot : {before, gate, after}) border_.remove(slot);
        return;
      }
      border_.link(border_[before].before, gate);
      border_.remove(before);
      set_edge(gate, tip, end, start, half + 2, source_face[2]);
    } else {
      set_edge(gate, start, tip, end, half + 1, source_face[1]);
    }
    const Voxel& side = border_[gate].heading.direction;
    const Voxel normal =
        move == kBefore ? cross(gate_direction, side) : cross(side, gate_direction);
    border_[gate].normal = normal;

    if (move == kAfter) {
      glue(half + 2, after);
      border_.link(gate, target);
      border_.remove(after);
    } else if (move != kBefore) {
      const int32_t added = border_.add();
      set_edge(added, tip, end, start, half + 2, source_face[2]);
      border_[added].normal = normal;
      border_.link(gate, added);
      border_.link(added, after);
      if (move == kElsewhere) {
        border_.link(border_[target].before, added);
        border_.link(gate, target);
        rank(added);
      }
      rank(after);
    }
    rank(gate);
    move == kNew ? queue(border_[gate].after, kNewTip) : rank(border_[gate].after);
  }

  Coder& coder_;
  const Source& source_;
  const int depth_;
  Surface surface_;
  int32_t face_count_ = 0;
  std::vector<Site> sites_;
  Border border_;

  PositionModel positions_;
  std::array<JumpModel, 2> jumps_;
  Cells<kElsewhere, kAngles, kDegrees> by_start_{}, by_end_{};
  Cells<kElsewhere, 3> by_loop_{};
  int rate_ = 0;
  Tally closes_;

  // Encoder only, by the source's faces and half-edges.
  std::vector<uint8_t> coded_;
  std::vector<bool> reached_;
  std::vector<int32_t> slot_of_half_;
  int32_t first_uncoded_ = 0;
};

}  // namespace gpu_codec::mesh
