// Points and directions, laid out as the rows of an (N, 3) float32 array.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

namespace gpu_codec::tracking {

using Face = std::array<int32_t, 3>;
using Edge = std::array<int32_t, 2>;

struct Vec3 {
  float x = 0, y = 0, z = 0;

  float operator[](int axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
  Vec3 operator+(Vec3 b) const { return {x + b.x, y + b.y, z + b.z}; }
  Vec3 operator-(Vec3 b) const { return {x - b.x, y - b.y, z - b.z}; }
  Vec3 operator*(float factor) const { return {x * factor, y * factor, z * factor}; }
  Vec3& operator+=(Vec3 b) { return *this = *this + b; }
  Vec3& operator-=(Vec3 b) { return *this = *this - b; }
};

inline float dot(Vec3 a, Vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline float squared(Vec3 a) { return dot(a, a); }
inline float length(Vec3 a) { return std::sqrt(squared(a)); }

inline Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// Zero stays zero.
inline Vec3 unit(Vec3 a) { return a * (1 / std::max(length(a), 1e-20f)); }

inline Vec3 least(Vec3 a, Vec3 b) {
  return {std::min(a.x, b.x), std::min(a.y, b.y), std::min(a.z, b.z)};
}

inline Vec3 most(Vec3 a, Vec3 b) {
  return {std::max(a.x, b.x), std::max(a.y, b.y), std::max(a.z, b.z)};
}

inline bool has_corner(const Face& face, int32_t vertex) {
  return face[0] == vertex || face[1] == vertex || face[2] == vertex;
}

}  // namespace gpu_codec::tracking
