// Exact nearest points and nearest triangles. Queries are fastest in a coherent order.
#pragma once

#include <span>
#include <vector>

#include "gpu_codec/convert/tracking/box_tree.hpp"

namespace gpu_codec::tracking {

class PointIndex {
 public:
  PointIndex(std::span<const Vec3> points, Workers& workers) : tree_(numbered(points), workers) {}

  size_t size() const { return tree_.size(); }

  void nearest(std::span<const Vec3> queries, int32_t* found) const {
    const Point* best = &tree_.front();
    Cursor cursor;
    for (const Vec3 query : queries) {
      float bound = squared(best->at - query);
      tree_.search(query, bound, cursor, [&](const Point& point) {
        const float distance = squared(point.at - query);
        best = distance < bound ? &point : best;
        bound = std::min(bound, distance);
      });
      *found++ = best->number;
    }
  }

  // Calls visit(number) for each point that is closer than `radius`.
  template <class Visit>
  void within(Vec3 query, float radius, Cursor& cursor, const Visit& visit) const {
    const float bound = radius * radius;
    tree_.search(query, bound, cursor, [&](const Point& point) {
      if (squared(point.at - query) < bound) visit(point.number);
    });
  }

  // The `count` nearest points of each query, nearest first. There must be that many.
  void neighbors(std::span<const Vec3> queries, size_t count, int32_t* found,
                 Cursor cursor = {}) const {
    std::vector<float> distances(count);
    for (const Vec3 query : queries) {
      std::ranges::fill(distances, kFar);
      tree_.search(query, distances.back(), cursor, [&](const Point& point) {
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
  TriangleIndex(std::span<const Vec3> vertices, std::span<const Face> faces, Workers& workers)
      : tree_(numbered(vertices, faces), workers) {}

  // Calls take(i, foot) with the nearest place to each query.
  template <class Take>
  void nearest(std::span<const Vec3> queries, const Take& take) const {
    const Triangle* best = &tree_.front();
    Cursor cursor;
    for (size_t i = 0; i < queries.size(); ++i) {
      const Vec3 query = queries[i];
      const Triangle* first = best;
      Foot foot = first->foot(query);
      float bound = squared(foot.at - query);
      tree_.search(query, bound, cursor, [&](const Triangle& triangle) {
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
