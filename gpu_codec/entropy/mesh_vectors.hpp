// Integer vector arithmetic for the connectivity coder's contexts.
#pragma once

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

// The largest r with r * r * i <= 2^32, for i from 64 to 255.
constexpr auto kInverseRoot = [] {
  std::array<uint16_t, 256> table{};
  for (uint64_t i = 64, root = 1 << 13; i < 256; ++i) {
    while (root * root * i > uint64_t{1} << 32) --root;
    table[i] = static_cast<uint16_t>(root);
  }
  return table;
}();

// Good to 1 %. The components of `step` are below 2^20 in size.
inline Heading heading_of(const Voxel& step) {
  const int64_t x = step[0], y = step[1], z = step[2], square = x * x + y * y + z * z;
  const int octave = (width_of(square | 1) + 1) >> 1;
  const int64_t inverse = kInverseRoot[square << 8 >> 2 * octave];  // 2^(12 + octave) / |step|
  const auto scaled = [&](int64_t value) {
    return static_cast<int32_t>(value * inverse >> (12 - kUnitBits + octave));
  };
  return {{scaled(x), scaled(y), scaled(z)},
          static_cast<int32_t>(square * inverse >> (8 + octave))};
}

inline Voxel direction_of(const Voxel& step) { return heading_of(step).direction; }

}  // namespace gpu_codec::mesh
