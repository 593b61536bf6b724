// Edge collapse by quadric error (Garland and Heckbert, 1997), for faces of any topology.
//
// It stops at an error and not at a count, holds borders in place, and bounds the length of
// edges, because every face has the same number of color samples.
#pragma once

#include <utility>

#include "gpu_codec/convert/tracking/graph.hpp"
#include "gpu_codec/convert/tracking/rough_queue.hpp"

namespace gpu_codec::tracking {

// A weighted sum of squared distances to planes.
class Quadric {
 public:
  void add_plane(Vec3 normal, Vec3 through, double weight) {
    const double offset =
        double(normal.x) * through.x + double(normal.y) * through.y + double(normal.z) * through.z;
    const double plane[4] = {normal.x, normal.y, normal.z, -offset};
    for (int i = 0, term = 0; i < 4; ++i) {
      for (int j = i; j < 4; ++j) terms_[term++] += weight * plane[i] * plane[j];
    }
    weight_ += weight;
  }

  Quadric operator+(Quadric sum) const {
    for (size_t term = 0; term < terms_.size(); ++term) sum.terms_[term] += terms_[term];
    sum.weight_ += weight_;
    return sum;
  }

  float mean_error(Vec3 p) const {
    const auto [xx, xy, xz, x, yy, yz, y, zz, z, one] = terms_;
    const double sum = p.x * (xx * p.x + 2 * (xy * p.y + xz * p.z + x)) +
                       p.y * (yy * p.y + 2 * (yz * p.z + y)) + p.z * (zz * p.z + 2 * z) + one;
    return float(sum / weight_);
  }

  // Where the error is least. A weak pull to `anchor` settles what flat parts leave open.
  Vec3 minimum(Vec3 anchor) const {
    auto [xx, xy, xz, x, yy, yz, y, zz, z, one] = terms_;
    const double pull = 2e-3 * weight_;
    xx += pull, yy += pull, zz += pull;
    x -= pull * anchor.x, y -= pull * anchor.y, z -= pull * anchor.z;
    const double a = yy * zz - yz * yz, b = xz * yz - xy * zz, c = xy * yz - xz * yy;
    const double d = xx * zz - xz * xz, e = xy * xz - xx * yz, f = xx * yy - xy * xy;
    const double scale = -1 / (xx * a + xy * b + xz * c);
    return {float(scale * (a * x + b * y + c * z)), float(scale * (b * x + d * y + e * z)),
            float(scale * (c * x + e * y + f * z))};
  }

 private:
  std::array<double, 10> terms_{};
  double weight_ = 1e-9;
};

class Simplifier {
 public:
  // Each face has three different corners.
  Simplifier(std::span<const Vec3> points, std::span<const Face> given, float error, float longest)
      : vertices(points.begin(), points.end()),
        faces_(given.begin(), given.end()),
        faces_at_(points.size()),
        quadrics_(points.size()),
        versions_(points.size()),
        max_error_(error * error),
        max_edge_(longest * longest) {
    for (size_t f = 0; f < faces_.size(); ++f) {
      for (const int32_t corner : faces_[f]) faces_at_[corner].push_back(int32_t(f));
    }
    for (const Face& face : faces_) add_planes(face);
  }

  // The faces that are left. They index `vertices`, of which some have moved and many are unused.
  std::vector<Face> run() {
    // A collapse that was refused may be possible once its surroundings have changed.
    for (int pass = 0; pass < 2; ++pass) {
      for (int32_t a = 0; a < int32_t(vertices.size()); ++a) offer_edges(a, a);
      queue_.drain([&](const Collapse& offer) {
        const auto [a, b, version] = offer;
        if (version != versions_[a] + versions_[b]) return;
        const Vec3 to = meeting_point(a, b);
        if (may_move(a, b, to) && may_move(b, a, to)) collapse(a, b, to);
      });
    }
    std::erase(faces_, kGone);
    return std::move(faces_);
  }

  std::vector<Vec3> vertices;

 private:
  static constexpr Face kGone{-1, -1, -1};
  static constexpr float kEvenness = 0.3f;  // what the longest edge costs, in allowed errors

  static constexpr float kLeastCosine = 0.5f;  // of the angle that one collapse may turn a face by
  static constexpr float kLeastFullness = 0.07f;  // a sliver has 0, an equilateral face 0.29

  float fullness_of(const Face& face) const {
    const Vec3 a = vertices[face[0]], b = vertices[face[1]], c = vertices[face[2]];
    return length(normal(face)) / (squared(a - b) + squared(b - c) + squared(c - a));
  }

  Vec3 normal(const Face& face) const {
    return cross(vertices[face[1]] - vertices[face[0]], vertices[face[2]] - vertices[face[0]]);
  }

  void add_planes(const Face& face) {
    const Vec3 scaled = normal(face), up = unit(scaled);
    for (int side = 0; side < 3; ++side) {
      const int32_t a = face[side], b = face[(side + 1) % 3];
      quadrics_[a].add_plane(up, vertices[a], length(scaled) / 6);
      const auto has_edge = [&](int32_t f) { return has_corner(faces_[f], b); };
      if (std::ranges::count_if(faces_at_[a], has_edge) > 1) continue;
      const Vec3 border = vertices[b] - vertices[a];
      for (const int32_t end : {a, b}) {
        quadrics_[end].add_plane(unit(cross(border, up)), vertices[a], squared(border) / 2);
      }
    }
  }

  Vec3 meeting_point(int32_t a, int32_t b) const {
    return (quadrics_[a] + quadrics_[b]).minimum((vertices[a] + vertices[b]) * 0.5f);
  }

  // Queues the edges from `a` to the vertices numbered `first` and up.
  void offer_edges(int32_t a, int32_t first) {
    ring_.clear();
    for (const int32_t f : faces_at_[a]) {
      for (const int32_t b : faces_[f]) {
        if (b == a || b < first || std::ranges::find(ring_, b) != ring_.end()) continue;
        ring_.push_back(b);
        const float error = (quadrics_[a] + quadrics_[b]).mean_error(meeting_point(a, b));
        const float edge = squared(vertices[a] - vertices[b]) / max_edge_;
        if (!(error <= max_error_ && edge <= 1)) continue;
        queue_.push(error + kEvenness * max_error_ * edge, {a, b, versions_[a] + versions_[b]});
      }
    }
  }

  // Whether the faces that `a` keeps stay the same way up, short enough and no slivers.
  bool may_move(int32_t a, int32_t b, Vec3 to) const {
    for (const int32_t f : faces_at_[a]) {
      const Face& face = faces_[f];
      if (has_corner(face, b)) continue;
      const int side = face[0] == a ? 0 : face[1] == a ? 1 : 2;
      const Vec3 u = vertices[face[(side + 1) % 3]] - to, v = vertices[face[(side + 2) % 3]] - to;
      if (std::max(squared(u), squared(v)) > max_edge_) return false;
      const Vec3 before = normal(face), after = cross(u, v);
      if (dot(before, after) < kLeastCosine * length(before) * length(after)) return false;
      const float fullness = length(after) / (squared(u) + squared(v) + squared(u - v));
      if (fullness < kLeastFullness && fullness < fullness_of(face)) return false;
    }
    return true;
  }

  void remove(int32_t f) {
    for (const int32_t corner : faces_[f]) std::erase(faces_at_[corner], f);
    faces_[f] = kGone;
  }

  void collapse(int32_t a, int32_t b, Vec3 to) {
    for (const int32_t f : std::exchange(faces_at_[b], {})) {
      Face moved = faces_[f];
      std::ranges::replace(moved, b, a);
      const auto repeats = [&](int32_t g) { return std::ranges::is_permutation(faces_[g], moved); };
      if (has_corner(faces_[f], a) || std::ranges::any_of(faces_at_[a], repeats)) {
        remove(f);
      } else {
        faces_[f] = moved;
        faces_at_[a].push_back(f);
      }
    }
    vertices[a] = to;
    quadrics_[a] = quadrics_[a] + quadrics_[b];
    ++versions_[a], ++versions_[b];
    offer_edges(a, 0);
  }

  struct Collapse {
    int32_t a, b;
    uint32_t version;  // stale once either end has changed
  };

  std::vector<Face> faces_;
  std::vector<std::vector<int32_t>> faces_at_;
  std::vector<Quadric> quadrics_;
  std::vector<uint32_t> versions_;
  const float max_error_, max_edge_;  // squared
  RoughQueue<Collapse> queue_;
  std::vector<int32_t> ring_;
};

}  // namespace gpu_codec::tracking
