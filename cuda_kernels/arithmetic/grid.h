// The only floating point in the codec: positions into fixed point, and back.
#pragma once

#include "lanes.h"

namespace gpu_codec {

// A vertex further than this from its key pose, in fixed point, needs a new key frame.
constexpr int32_t kMaxDisplacement = 1 << 26;
constexpr int32_t kHalfVoxel = 1 << (kFractionBits - 1);

struct Grid {
  double origin[3];
  double offset[3];  // of the octree's corner from the origin: whole voxels, in fixed point
  double scale;      // fixed-point units per user unit
  double unit;       // user units per fixed-point unit

  // A whole number, kept as a double so that NaN and far-off values can still be told.
  ELEMENT double to_fixed(double position, int axis) const {
    return floor((position - origin[axis]) * scale) - offset[axis];
  }

  ELEMENT double to_user(int64_t fixed, int axis) const {
    return (double(fixed) + offset[axis]) * unit + origin[axis];
  }
};

ELEMENT int64_t voxel_center(int32_t voxel) {
  return (2 * int64_t(voxel) + 1) << (kFractionBits - 1);
}

}  // namespace gpu_codec
