// Thins points to evenly spread discs, each with the plane and the shading of the points around it.
#pragma once

#include "gpu_codec/convert/tracking/nearest.hpp"

namespace gpu_codec::tracking {

// Points that are `spacing` apart, and leave no other point further than that from them.
inline std::vector<int32_t> spread_seeds(const PointIndex& index, std::span<const Vec3> points,
                                         float spacing) {
  std::vector<int32_t> seeds;
  std::vector<uint8_t> covered(points.size());
  Cursor cursor;
  for (size_t i = 0; i < points.size(); ++i) {
    if (covered[i]) continue;
    seeds.push_back(int32_t(i));
    index.within(points[i], spacing, cursor, [&](int32_t point) { covered[point] = true; });
  }
  return seeds;
}

// A symmetric matrix.
struct Moments {
  Vec3 x, y, z;

  void add(Vec3 a, float weight) {
    x += a * (a.x * weight), y += a * (a.y * weight), z += a * (a.z * weight);
  }
  float trace() const { return x.x + y.y + z.z; }
  Vec3 operator*(Vec3 a) const { return {dot(x, a), dot(y, a), dot(z, a)}; }
  Moments operator*(float factor) const { return {x * factor, y * factor, z * factor}; }
  Moments plus_identity(float a) const {
    return {x + Vec3{a, 0, 0}, y + Vec3{0, a, 0}, z + Vec3{0, 0, a}};
  }
  Moments adjugate() const { return {cross(y, z), cross(z, x), cross(x, y)}; }

  // The eigenvector of the least eigenvalue, by repeated squaring of the inverse.
  Vec3 thinnest_axis() const {
    Moments power = (*this * (1 / (trace() + 1e-12f))).plus_identity(1e-3f).adjugate();
    for (int i = 0; i < 5; ++i) {
      power = power * (1 / power.trace());
      power = {power * power.x, power * power.y, power * power.z};
    }
    const Vec3 longer = power.x.x > power.y.y ? power.x : power.y;
    return unit(power.z.z > std::max(power.x.x, power.y.y) ? power.z : longer);
  }
};

// A row of the array that Python reads.
struct Surfel {
  Vec3 at, normal;
  Vec3 slope;  // of the shade, along the plane
  float shade;
  float scatter;  // the mean squared distance of the points from the plane
};

// A weighted least-squares fit of a plane, and of a shade that is linear on it.
class PlaneFit {
 public:
  void add(Vec3 offset, float shade, float weight) {
    weight_ += weight, shade_ += shade * weight;
    offset_ += offset * weight, shaded_ += offset * (shade * weight);
    moments_.add(offset, weight);
  }

  // The surfel is the foot of the origin on the plane, so that borders do not shrink.
  Surfel surfel() const {
    const Vec3 mean = offset_ * (1 / weight_);
    Moments spread = moments_ * (1 / weight_);
    spread.add(mean, -1);
    const Vec3 normal = spread.thinnest_axis(), at = normal * dot(normal, mean);
    const float scatter = std::max(dot(normal, spread * normal), 0.f), shade = shade_ / weight_;
    spread = spread.plus_identity(0.01f * spread.trace() + 1e-3f);
    const Moments adjugate = spread.adjugate();
    Vec3 slope =
        adjugate * (shaded_ * (1 / weight_) - mean * shade) * (1 / dot(spread.x, adjugate.x));
    slope -= normal * dot(normal, slope);
    return {at, normal, slope, shade + dot(slope, at - mean), scatter};
  }

 private:
  float weight_ = 0, shade_ = 0;
  Vec3 offset_, shaded_;
  Moments moments_;
};

// The surfel of the points within `radius` of a seed. If those are too few to have a plane, it
// takes that of the seed's nearest points, but stays on a seed that lies well off it.
inline Surfel describe(const PointIndex& index, std::span<const Vec3> points,
                       std::span<const float> shades, int32_t seed, float radius, Cursor& cursor) {
  constexpr size_t kEnough = 8;
  const Vec3 center = points[seed];
  PlaneFit fit;
  size_t count = 0;
  index.within(center, radius, cursor, [&](int32_t point) {
    const Vec3 offset = points[point] - center;
    fit.add(offset, shades[point], 1 - squared(offset) / (radius * radius));
    ++count;
  });
  if (count >= kEnough) {
    Surfel surfel = fit.surfel();
    surfel.at += center;
    return surfel;
  }
  int32_t nearest[kEnough];
  count = std::min(kEnough, index.size());
  index.neighbors({&center, 1}, count, nearest, cursor);
  fit = {};
  for (const int32_t point : std::span(nearest, count)) {
    fit.add(points[point] - center, shades[point], 1);
  }
  const Surfel wide = fit.surfel();
  const bool is_close = length(points[nearest[count - 1]] - center) < 2 * radius;
  if (!is_close || length(wide.at) > radius / 2)
    return {center, wide.normal, wide.slope, shades[seed], 0};
  return {center + wide.at, wide.normal, wide.slope, shades[seed], wide.scatter};
}

}  // namespace gpu_codec::tracking
