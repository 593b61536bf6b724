// Surfaces that share color voxels in the key pose share one color, even after they have parted.
// The encoder probes evenly spaced voxels to learn what that costs.
#pragma once

#include "refine.h"

namespace gpu_codec {

constexpr int32_t kPartingProbes = 4096;
constexpr int64_t kPartedDistance = 4 << kFractionBits;

ELEMENT int32_t parting_stride(int32_t voxels) {
  return (voxels + kPartingProbes - 1) / kPartingProbes;
}

// For a voxel of `count` samples with the given first and last: `count` times the squared
// difference of their colors if they have parted, else 0. That is about 4 times the squared error.
// `displacements` are the vertices', from the key pose. `colors` indexes as an array of bytes does.
template <class Colors>
ELEMENT int64_t parting_error(int32_t first, int32_t last, int32_t count, int upsample,
                              const int32_t* faces, const Row* displacements, Colors colors) {
  const int per_face = (upsample + 1) * (upsample + 2) / 2;
  const auto moved = [&](int32_t sample) {
    const int32_t* corner = faces + 3 * (sample / per_face);
    const GridPoint at = grid_point(sample % per_face, upsample);
    using L = Lanes<int64_t>;
    return L::load(displacements[corner[0]]) * (upsample - at.i - at.j) +
           L::load(displacements[corner[1]]) * at.i + L::load(displacements[corner[2]]) * at.j;
  };
  const auto a = moved(first), b = moved(last);
  if (!(a - b).most(b - a).any_above(Lanes<int64_t>::all(kPartedDistance * upsample))) return 0;
  int64_t error = 0;
  UNROLL for (int c = 0; c < 3; ++c) {
    const int difference = colors[3 * int64_t(first) + c] - colors[3 * int64_t(last) + c];
    error += difference * difference;
  }
  return error * count;
}

}  // namespace gpu_codec
