// Exact nearest points and nearest triangles, through one tree of bounding boxes.
#pragma once

#include <limits>
#include <span>
#include <vector>

#include "gpu_codec/convert/tracking/vec3.hpp"

namespace gpu_codec::tracking {

inline constexpr float kFar = std::numeric_limits<float>::infinity();

struct Box {
  Vec3 low{kFar, kFar, kFar}, high{-kFar, -kFar, -kFar};

  Box joined(const Box& b) const { return {least(low, b.low), most(high, b.high)}; }
  float squared_distance(Vec3 p) const { return squared(least(most(p, low), high) - p); }
};

// Halves its items at the median of their longest side. An item has `center()` and `box()`.
template <class Item, size_t kLeafSize>
class BoxTree {
 public:
  explicit BoxTree(std::vector<Item> items) : items_(std::move(items)) {
    size_t leaves = 1;
    while (leaves * kLeafSize < items_.size()) leaves *= 2;
    boxes_.resize(2 * leaves);
    Box all;
    for (const Item& item : items_) all = all.joined(item.box());
    build(1, 0, items_.size(), all.high - all.low);
  }

  // Calls visit(item) for all that may be within the squared distance `bound`, which it may lower.
  template <class Visit>
  void search(Vec3 query, const float& bound, const Visit& visit) const {
    struct Branch {
      uint32_t node, begin, end;
      float distance;
    };
    Branch stack[32];
    int waiting = 0;
    stack[waiting++] = {1, 0, uint32_t(items_.size()), 0};
    while (waiting) {
      Branch at = stack[--waiting];
      while (at.distance < bound && !is_leaf(at.node)) {
        const uint32_t middle = (at.begin + at.end) / 2, child = 2 * at.node;
        const Branch left{child, at.begin, middle, boxes_[child].squared_distance(query)};
        const Branch right{child + 1, middle, at.end, boxes_[child + 1].squared_distance(query)};
        const bool left_first = left.distance <= right.distance;
        stack[waiting] = left_first ? right : left;
        waiting += stack[waiting].distance < bound;
        at = left_first ? left : right;
      }
      if (at.distance >= bound) continue;
      for (uint32_t i = at.begin; i < at.end; ++i) visit(items_[i]);
    }
  }

  const Item& front() const { return items_.front(); }
  size_t size() const { return items_.size(); }

 private:
  bool is_leaf(size_t node) const { return 2 * node >= boxes_.size(); }

  void build(size_t node, size_t begin, size_t end, Vec3 sides) {
    if (is_leaf(node)) {
      for (size_t i = begin; i < end; ++i) boxes_[node] = boxes_[node].joined(items_[i].box());
      return;
    }
    const int axis = sides.x >= std::max(sides.y, sides.z) ? 0 : sides.y >= sides.z ? 1 : 2;
    const size_t middle = (begin + end) / 2;
    Item* items = items_.data();
    std::nth_element(items + begin, items + middle, items + end, [=](const Item& a, const Item& b) {
      return a.center()[axis] < b.center()[axis];
    });
    build(2 * node, begin, middle, sides_of(begin, middle));
    build(2 * node + 1, middle, end, sides_of(middle, end));
    boxes_[node] = boxes_[2 * node].joined(boxes_[2 * node + 1]);
  }

  Vec3 sides_of(size_t begin, size_t end) const {
    Box box;
    for (size_t i = begin; i < end; ++i) box = box.joined({items_[i].center(), items_[i].center()});
    return box.high - box.low;
  }

  std::vector<Item> items_;
  std::vector<Box> boxes_;  // node n has the children 2n and 2n + 1
};

class PointIndex {
 public:
  explicit PointIndex(std::span<const Vec3> points) : tree_(numbered(points)) {}

  size_t size() const { return tree_.size(); }

  // Each search starts from the last one's answer, so queries are fastest in a coherent order.
  void nearest(std::span<const Vec3> queries, int32_t* found) const {
    const Point* best = &tree_.front();
    for (const Vec3 query : queries) {
      float bound = squared(best->at - query);
      tree_.search(query, bound, [&](const Point& point) {
        const float distance = squared(point.at - query);
        best = distance < bound ? &point : best;
        bound = std::min(bound, distance);
      });
      *found++ = best->number;
    }
  }

  // Calls visit(number) for each point that is closer than `radius`.
  template <class Visit>
  void within(Vec3 query, float radius, const Visit& visit) const {
    const float bound = radius * radius;
    tree_.search(query, bound, [&](const Point& point) {
      if (squared(point.at - query) < bound) visit(point.number);
    });
  }

  // The `count` nearest points of each query, nearest first. There must be that many.
  void neighbors(std::span<const Vec3> queries, size_t count, int32_t* found) const {
    std::vector<float> distances(count);
    for (const Vec3 query : queries) {
      std::ranges::fill(distances, kFar);
      tree_.search(query, distances.back(), [&](const Point& point) {
        const float distance = squared(point.at - query);
        if (distance >= distances.back()) return;
        size_t rank = count - 1;
        for (; rank && distances[rank - 1] > distance; --rank) {
          distances[rank] = distances[rank - 1];
          found[rank] = found[rank - 1];
        }
        distances[rank] = distance;
        found[rank] = point.number;
      });
      found += count;
    }
  }

 private:
  struct Point {
    Vec3 at;
    int32_t number;

    Vec3 center() const { return at; }
    Box box() const { return {at, at}; }
  };

  static std::vector<Point> numbered(std::span<const Vec3> points) {
    std::vector<Point> items(points.size());
    for (size_t i = 0; i < points.size(); ++i) items[i] = {points[i], int32_t(i)};
    return items;
  }

  BoxTree<Point, 16> tree_;
};

// A place on a triangle cloud.
struct Foot {
  int32_t face;
  Vec3 weights;  // of the face's corners
  Vec3 at;
};

class TriangleIndex {
 public:
  TriangleIndex(std::span<const Vec3> vertices, std::span<const Face> faces)
      : tree_(numbered(vertices, faces)) {}

  // Calls take(i, foot) with the nearest place to each query.
  template <class Take>
  void nearest(std::span<const Vec3> queries, const Take& take) const {
    const Triangle* best = &tree_.front();
    for (size_t i = 0; i < queries.size(); ++i) {
      const Vec3 query = queries[i];
      const Triangle* first = best;
      Foot foot = first->foot(query);
      float bound = squared(foot.at - query);
      tree_.search(query, bound, [&](const Triangle& triangle) {
        if (triangle.bounds.squared_distance(query) >= bound || &triangle == first) return;
        const Foot other = triangle.foot(query);
        const float distance = squared(other.at - query);
        if (distance < bound) bound = distance, foot = other, best = &triangle;
      });
      take(i, foot);
    }
  }

 private:
  struct Triangle {
    Box bounds;
    Vec3 corner, u, v;  // the first corner, and the edges that leave it
    int32_t number;

    Vec3 center() const { return (bounds.low + bounds.high) * 0.5f; }
    Box box() const { return bounds; }

    Foot place(float s, float t) const {
      return {number, {1 - s - t, s, t}, corner + u * s + v * t};
    }

    // Holds for faces that have collapsed to a line or a point too.
    Foot foot(Vec3 query) const {
      const Vec3 p = query - corner;
      const float uu = dot(u, u), uv = dot(u, v), vv = dot(v, v), pu = dot(p, u), pv = dot(p, v);
      const float s = vv * pu - uv * pv, t = uu * pv - uv * pu, whole = uu * vv - uv * uv;
      if (s >= 0 && t >= 0 && s + t <= whole && whole > 1e-5f * uu * vv) {
        return place(s / whole, t / whole);
      }
      const auto along = [](float reach, float edge) {
        return std::min(std::max(reach / std::max(edge, 1e-20f), 0.f), 1.f);
      };
      const float across = along(dot(p - u, v - u), squared(v - u));
      Foot best = place(1 - across, across);
      for (const Foot& other : {place(along(pu, uu), 0), place(0, along(pv, vv))}) {
        if (squared(other.at - query) < squared(best.at - query)) best = other;
      }
      return best;
    }
  };

  static std::vector<Triangle> numbered(std::span<const Vec3> vertices,
                                        std::span<const Face> faces) {
    std::vector<Triangle> items(faces.size());
    for (size_t i = 0; i < faces.size(); ++i) {
      const Vec3 a = vertices[faces[i][0]], b = vertices[faces[i][1]], c = vertices[faces[i][2]];
      items[i] = {{least(a, least(b, c)), most(a, most(b, c))}, a, b - a, c - a, int32_t(i)};
    }
    return items;
  }

  BoxTree<Triangle, 4> tree_;
};

}  // namespace gpu_codec::tracking
