// The steps that only point clouds take.
#pragma once

#include <array>
#include <limits>

#include "cpu_fallback/native/tree.hpp"
#include "cuda_kernels/arithmetic/grid.h"
#include "cuda_kernels/arithmetic/morton.h"

namespace gpu_codec {

struct Extent {
  static constexpr double kFar = std::numeric_limits<double>::infinity();
  std::array<double, 3> low = {kFar, kFar, kFar}, high = {-kFar, -kFar, -kFar};
  size_t not_finite = 0;
  bool whole = true;
};

template <class Real>
Extent survey(Workers& workers, std::span<const Real> points) {
  Extent total;
  std::mutex mutex;
  workers.for_spans(points.size() / 3, 1 << 16, [&](size_t begin, size_t end) {
    Extent part;
    for (const Real* point = &points[3 * begin]; point < points.data() + 3 * end; point += 3) {
      if (!(std::isfinite(point[0]) && std::isfinite(point[1]) && std::isfinite(point[2]))) {
        ++part.not_finite;
        continue;
      }
      for (int axis = 0; axis < 3; ++axis) {
        part.low[axis] = std::min<double>(part.low[axis], point[axis]);
        part.high[axis] = std::max<double>(part.high[axis], point[axis]);
        part.whole = part.whole && std::floor(point[axis]) == point[axis];
      }
    }
    const std::lock_guard lock(mutex);
    for (int axis = 0; axis < 3; ++axis) {
      total.low[axis] = std::min(total.low[axis], part.low[axis]);
      total.high[axis] = std::max(total.high[axis], part.high[axis]);
    }
    total.not_finite += part.not_finite;
    total.whole &= part.whole;
  });
  return total;
}

struct Level {
  Buffer<int64_t> codes;
  Buffer<Neighbors> neighbors;  // none for leaves
};

// The children of one level of an octree.
inline Level grow_level(Workers& workers, std::span<const int64_t> codes, const Neighbors* around,
                        const uint8_t* occupancy, bool are_leaves) {
  const Buffer<int32_t> first_child(codes.size());
  int32_t count = 0;
  workers.for_spans(1, 1, [&](size_t, size_t) {
    for (size_t block = 0; block < codes.size(); ++block) {
      first_child[block] = count;
      count += count_bits(occupancy[block]);
    }
  });
  Level level{Buffer<int64_t>(count), Buffer<Neighbors>(are_leaves ? 0 : count)};
  workers.for_spans(codes.size(), 1 << 13, [&](size_t begin, size_t end) {
    int64_t* out = &level.codes[first_child[begin]];
    for (size_t block = begin; block < end; ++block) {
      for (uint32_t left = occupancy[block]; left; left &= left - 1)
        *out++ = codes[block] << 3 | std::countr_zero(left);
    }
  });
  if (!are_leaves)
    find_child_neighbors(workers, codes.size(), around, occupancy, first_child.data(),
                         level.neighbors.data());
  return level;
}

template <class Real>
void place_points(Workers& workers, std::span<const int64_t> codes, const Grid& grid,
                  Real* points) {
  workers.for_spans(codes.size(), 1 << 14, [=](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        points[3 * i + axis] =
            Real(grid.to_user(voxel_center(morton_coordinate(codes[i], axis)), axis));
      }
    }
  });
}

}  // namespace gpu_codec
