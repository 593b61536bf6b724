// Integer vector arithmetic for the connectivity coder's contexts.
#pragma once

#include <cmath>
#include <cstdint>

#include "gpu_codec/entropy/mesh.hpp"

namespace gpu_codec::mesh {

constexpr int kUnitBits = 9;  // a direction is about 2^9 long

inline Voxel operator+(const Voxel& a, const Voxel& b) {
  return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
}
inline Voxel operator-(const Voxel& a, const Voxel& b) {
  return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
}
inline int32_t dot(const Voxel& a, const Voxel& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

// The cross product of two directions, at a direction's scale.
inline Voxel cross(const Voxel& a, const Voxel& b) {
  return {(a[1] * b[2] - a[2] * b[1]) >> kUnitBits, (a[2] * b[0] - a[0] * b[2]) >> kUnitBits,
          (a[0] * b[1] - a[1] * b[0]) >> kUnitBits};
}

struct Heading {
  Voxel direction;
  int32_t length;  // in 1/16 voxel
};

// The components of `step` are below 2^21 in size.
inline Heading heading_of(const Voxel& step) {
  const int64_t square =
      int64_t{step[0]} * step[0] + int64_t{step[1]} * step[1] + int64_t{step[2]} * step[2];
  // Below 2^52, the floor of an IEEE square root is the exact integer one.
  const auto length = static_cast<int32_t>(std::sqrt(static_cast<double>(square << 8)));
  const int64_t inverse = (int64_t{1} << (36 + kUnitBits)) / (length + 1);
  const auto scaled = [&](int axis) { return static_cast<int32_t>(step[axis] * inverse >> 32); };
  return {{scaled(0), scaled(1), scaled(2)}, length};
}

}  // namespace gpu_codec::mesh
