// Polygons to triangles, by ear clipping (Meisters 1975).
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <vector>

namespace gpu_codec {

// A polygon of n corners always gives n - 2 triangles, and a convex one gives the fan around its
// first corner, as other readers do.
class Triangulator {
 public:
  // Three places in `corners` for each triangle.
  std::vector<int32_t> run(std::span<const double> vertices, std::span<const int32_t> corners,
                           std::span<const int32_t> sizes) && {
    size_t first = 0;
    for (const int32_t size : sizes) {
      if (size < 3 || size_t(size) > corners.size() - first) {
        throw std::invalid_argument("polygon sizes do not match their corners");
      }
      first_ = int32_t(first);
      if (size == 3) {
        emit(0, 1, 2);
      } else {
        project(vertices, corners.subspan(first, size_t(size)));
        clip_ears(size);
      }
      first += size_t(size);
    }
    return std::move(triangles_);
  }

 private:
  using Point = std::array<double, 2>;

  // Drops the axis nearest the polygon's normal, so that the outline runs counterclockwise.
  void project(std::span<const double> vertices, std::span<const int32_t> polygon) {
    for (const int32_t vertex : polygon) {
      if (size_t(vertex) >= vertices.size() / 3) throw std::invalid_argument("no such vertex");
    }
    const auto offset = [&](size_t corner, size_t axis) {
      return vertices[3 * size_t(polygon[corner]) + axis % 3] -
             vertices[3 * size_t(polygon[0]) + axis % 3];
    };
    double normal[3] = {};
    size_t up = 0;
    for (size_t axis = 0; axis < 3; ++axis) {
      for (size_t i = 2; i < polygon.size(); ++i) {
        normal[axis] += offset(i - 1, axis + 1) * offset(i, axis + 2) -
                        offset(i - 1, axis + 2) * offset(i, axis + 1);
      }
      if (std::abs(normal[axis]) > std::abs(normal[up])) up = axis;
    }
    points_.clear();
    for (size_t i = 0; i < polygon.size(); ++i) {
      points_.push_back({offset(i, up + 1), offset(i, up + 2) * (normal[up] < 0 ? -1 : 1)});
    }
  }

  void clip_ears(int32_t size) {
    next_.resize(size_t(size));
    reflex_.clear();
    for (int32_t i = 0; i < size; ++i) {
      next_[i] = (i + 1) % size;
      if (turn(i ? i - 1 : size - 1, i, next_[i]) < 0) reflex_.push_back(i);
    }
    int32_t a = 0;
    for (int32_t left = size, misses = 0; left >= 3;) {
      const int32_t b = next_[a], c = next_[b];
      // An outline that crosses itself may have no ear left; what remains becomes a fan.
      if (left == 3 || reflex_.empty() || misses > size || is_ear(a, b, c)) {
        emit(a, b, c);
        next_[a] = c;
        next_[b] = kClipped;
        --left;
        if (misses <= size) misses = 0;
      } else {
        a = b;
        ++misses;
      }
    }
  }

  bool is_ear(int32_t a, int32_t b, int32_t c) {
    if (++tests_ > kMostTests) throw std::invalid_argument(kTooIntricate);
    if (!(turn(a, b, c) >= 0)) return false;
    tests_ += reflex_.size();
    return std::none_of(reflex_.begin(), reflex_.end(), [&](int32_t i) {
      // The two sides of a bridge to a hole share their end points.
      const Point& p = points_[i];
      if (next_[i] == kClipped || p == points_[a] || p == points_[b] || p == points_[c]) {
        return false;
      }
      return turn(a, b, c) > 0 && turn(a, b, i) >= 0 && turn(b, c, i) >= 0 && turn(c, a, i) >= 0;
    });
  }

  double turn(int32_t a, int32_t b, int32_t c) const {
    const Point &p = points_[a], &q = points_[b], &r = points_[c];
    return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]);
  }

  void emit(int32_t a, int32_t b, int32_t c) {
    for (const int32_t corner : {a, b, c}) triangles_.push_back(first_ + corner);
  }

  static constexpr int32_t kClipped = -1;
  // Ear clipping is cubic at worst. This holds a file to a few seconds.
  static constexpr uint64_t kMostTests = uint64_t(1) << 30;
  static constexpr char kTooIntricate[] =
      "its concave polygons have too many corners. Export it as triangles";

  std::vector<int32_t> triangles_, next_, reflex_;
  std::vector<Point> points_;
  int32_t first_ = 0;
  uint64_t tests_ = 0;
};

}  // namespace gpu_codec
