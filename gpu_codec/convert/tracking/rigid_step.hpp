// One Gauss-Newton step of a deformation graph (Sumner, Schmid and Pauly, 2007), with a small turn
// and a shift for each node. Conjugate gradients solve it without ever forming the matrix.
#pragma once

#include <span>
#include <vector>

#include "cpu_fallback/native/workers.hpp"
#include "gpu_codec/convert/tracking/vec3.hpp"

namespace gpu_codec::tracking {

// A turn and a shift, padded so that the compiler keeps them in vector registers.
struct alignas(32) Twist {
  std::array<float, 8> lanes{};

  static Twist of(Vec3 turn, Vec3 shift) {
    return {{turn.x, turn.y, turn.z, 0, shift.x, shift.y, shift.z, 0}};
  }
  Vec3 turn() const { return {lanes[0], lanes[1], lanes[2]}; }
  Vec3 shift() const { return {lanes[4], lanes[5], lanes[6]}; }

  Twist operator+(const Twist& b) const {
    Twist sum = b;
    for (size_t i = 0; i < lanes.size(); ++i) sum.lanes[i] += lanes[i];
    return sum;
  }
  Twist operator*(const Twist& b) const {
    Twist product = b;
    for (size_t i = 0; i < lanes.size(); ++i) product.lanes[i] *= lanes[i];
    return product;
  }
  Twist operator*(float factor) const {
    Twist product = *this;
    for (float& lane : product.lanes) lane *= factor;
    return product;
  }
  Twist& operator+=(const Twist& b) { return *this = *this + b; }
  float sum() const {
    return (lanes[0] + lanes[4]) + (lanes[1] + lanes[5]) + (lanes[2] + lanes[6]);
  }
};

// Asks that a point, which moves with a blend of nodes, go `gap` along `direction`.
// The direction's length is the root of the pull's weight, and scales the gap too.
struct Pulls {
  size_t blend;  // nodes for each pull
  std::span<const int32_t> nodes;
  std::span<const float> shares;
  std::span<const Vec3> points;  // empty if the nodes' turns do not move them
  std::span<const Vec3> directions;
  std::span<const float> gaps;
};

// Asks that a link's second node lie at `arm` from its first, which turns the arm.
struct Links {
  std::span<const Edge> ends;
  std::span<const Vec3> arms;
  std::span<const float> weights;
};

class RigidStep {
 public:
  RigidStep(std::span<const Vec3> nodes, const Pulls& pulls, const Links& links, float damping)
      : nodes_(nodes), pulls_(pulls), links_(links), damping_(damping) {
    slopes_.reserve(pulls.nodes.size());
    for (size_t i = 0; i < pulls.nodes.size(); ++i) {
      const size_t pull = i / pulls.blend;
      const Vec3 arm = pulls.points.empty() ? Vec3{} : pulls.points[pull] - nodes[pulls.nodes[i]];
      const Vec3 direction = pulls.directions[pull] * pulls.shares[i];
      slopes_.push_back(Twist::of(cross(arm, direction), direction));
    }
  }

  std::vector<Twist> solve(int iterations, Workers& workers) const {
    const size_t count = nodes_.size();
    const std::vector<Twist> scales = inverse_diagonal();
    std::vector<Twist> step(count), rest = downhill(), scaled(count), way(count), bent(count);
    Partials partials;
    double before = 1, enough = 0;
    for (int iteration = 0; iteration < iterations; ++iteration) {
      for (size_t n = 0; n < count; ++n) scaled[n] = scales[n] * rest[n];
      const double now = inner(rest, scaled);
      if (iteration == 0) enough = kConverged * now + 1e-12;
      if (now <= enough) break;
      for (size_t n = 0; n < count; ++n) way[n] = scaled[n] + way[n] * float(now / before);
      workers.for_spans(kParts, 1, [&](size_t part, size_t) { apply(part, way, partials[part]); });
      for (size_t n = 0; n < count; ++n) {
        bent[n] = damped(way[n]);
        for (const auto& partial : partials) bent[n] += partial[n];
      }
      const double curvature = inner(way, bent);
      if (!(curvature > 0)) break;
      const auto stride = float(now / curvature);
      for (size_t n = 0; n < count; ++n) {
        step[n] += way[n] * stride;
        rest[n] += bent[n] * -stride;
      }
      before = now;
    }
    return step;
  }

 private:
  static constexpr float kTurnDamping = 100;  // a turn is damped as the shift 10 voxels away is
  static constexpr double kConverged = 1e-4;  // of the first squared residual

  // The same on any number of threads, so that sums round the same way.
  static constexpr size_t kParts = 4;
  using Partials = std::array<std::vector<Twist>, kParts>;

  static double inner(const std::vector<Twist>& a, const std::vector<Twist>& b) {
    double sum = 0;
    for (size_t n = 0; n < a.size(); ++n) sum += (a[n] * b[n]).sum();
    return sum;
  }

  Twist damped(const Twist& twist) const {
    return Twist::of(twist.turn() * kTurnDamping, twist.shift()) * damping_;
  }

  void spread_pull(size_t pull, float force, std::vector<Twist>& sums) const {
    for (size_t i = pull * pulls_.blend; i < (pull + 1) * pulls_.blend; ++i) {
      sums[pulls_.nodes[i]] += slopes_[i] * force;
    }
  }

  void spread_link(size_t link, Vec3 stretch, std::vector<Twist>& sums) const {
    const auto [a, b] = links_.ends[link];
    const Vec3 force = stretch * links_.weights[link];
    sums[a] += Twist::of(cross(links_.arms[link], force), force);
    sums[b] += Twist::of({}, force * -1);
  }

  std::vector<Twist> downhill() const {
    std::vector<Twist> sums(nodes_.size());
    for (size_t pull = 0; pull < pulls_.gaps.size(); ++pull) {
      spread_pull(pull, pulls_.gaps[pull], sums);
    }
    for (size_t link = 0; link < links_.ends.size(); ++link) {
      const auto [a, b] = links_.ends[link];
      spread_link(link, nodes_[b] - nodes_[a] - links_.arms[link], sums);
    }
    return sums;
  }

  // Multiplies by the terms that one part of the pulls and links adds to the normal equations.
  void apply(size_t part, const std::vector<Twist>& twists, std::vector<Twist>& sums) const {
    const size_t pulls = pulls_.gaps.size(), links = links_.ends.size();
    sums.assign(twists.size(), {});
    for (size_t pull = pulls * part / kParts; pull < pulls * (part + 1) / kParts; ++pull) {
      Twist moved;
      for (size_t i = pull * pulls_.blend; i < (pull + 1) * pulls_.blend; ++i) {
        moved += slopes_[i] * twists[pulls_.nodes[i]];
      }
      spread_pull(pull, moved.sum(), sums);
    }
    for (size_t link = links * part / kParts; link < links * (part + 1) / kParts; ++link) {
      const auto [a, b] = links_.ends[link];
      const Vec3 tip = cross(twists[a].turn(), links_.arms[link]) + twists[a].shift();
      spread_link(link, tip - twists[b].shift(), sums);
    }
  }

  // One scale for a node's three axes, so that a step cut short does not favor any direction.
  std::vector<Twist> inverse_diagonal() const {
    std::vector<float> turns(nodes_.size(), damping_ * kTurnDamping),
        shifts(nodes_.size(), damping_);
    for (size_t i = 0; i < slopes_.size(); ++i) {
      turns[pulls_.nodes[i]] += squared(slopes_[i].turn()) / 3;
      shifts[pulls_.nodes[i]] += squared(slopes_[i].shift()) / 3;
    }
    for (size_t link = 0; link < links_.ends.size(); ++link) {
      turns[links_.ends[link][0]] += links_.weights[link] * squared(links_.arms[link]) * 2 / 3;
      for (const int32_t end : links_.ends[link]) shifts[end] += links_.weights[link];
    }
    std::vector<Twist> scales;
    const Vec3 ones{1, 1, 1};
    for (size_t n = 0; n < nodes_.size(); ++n) {
      scales.push_back(Twist::of(ones * (1 / turns[n]), ones * (1 / shifts[n])));
    }
    return scales;
  }

  std::span<const Vec3> nodes_;
  Pulls pulls_;
  Links links_;
  float damping_;
  std::vector<Twist> slopes_;  // how each node of each pull moves its point along its direction
};

}  // namespace gpu_codec::tracking
