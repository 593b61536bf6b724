// The octree of a group of frames, and the tables that predict a node from the level above.
//
// Nodes are numbered from the root down, each level in Morton order. A block is an inner node
// with its children.
#pragma once

#include "lanes.h"

namespace gpu_codec {

constexpr int kShareBits = 12;  // a block's shares add up to 2^12
constexpr int kCubeBits = 7;    // a node's cube is 2^7 across, for centroids and slopes
constexpr int kCubeMiddle = 1 << (kCubeBits - 1);  // a leaf's centroid

// Where a node stands in its block.
struct alignas(8) Place {
  int16_t offset[3];  // of its centroid from its parent's, in the parent's cube
  int16_t share;      // of the block's weight
};

struct alignas(4) Centroid {
  uint8_t at[3];
};

// The nodes at -x, +x, -y, +y, -z and +z, by index in the level; the node itself where there is
// none.
struct alignas(8) Neighbors {
  int32_t at[6];
};

// How much each neighbor's difference from a node adds to the gradient along each axis.
struct alignas(4) Slopes {
  int16_t of[6][3];
};

ELEMENT int32_t share_of(int32_t part, int32_t whole) {
  return int32_t(((int64_t(part) << kShareBits) + whole / 2) / whole);
}

// Fills in the places of a block's `count` children, and its own centroid. Returns its weight.
//
// T is int32_t, or that of several blocks. `inside(c, axis)` is a child's centroid in its own cube.
// A block that is not `spatial` only tells apart vertices in one voxel.
template <class T, class Inside, class P>
ELEMENT T weigh_block(int count, T occupancy, bool spatial, const T* weights, Inside inside,
                      P* places, T (&centroid)[3]) {
  using Field = decltype(P::share);
  T total = 0, before = 0, shared = 0, moment[3] = {0, 0, 0};
  for (int c = 0; c < count; ++c) total = total + weights[c];
  for (int c = 0; c < count; ++c) {
    const T octant_bit = occupancy & -occupancy;
    occupancy = occupancy - octant_bit;
    before = before + weights[c];
    const T share = share_of(before, total) - shared;
    shared = shared + share;
    places[c].share = Field(share);
    UNROLL for (int axis = 0; axis < 3; ++axis) {
      const T is_upper = lesser(octant_bit & (0xAACCF0 >> 8 * axis & 0xFF), T(1));
      const T at = spatial ? is_upper * kCubeMiddle + (inside(c, axis) >> 1) : T(kCubeMiddle);
      places[c].offset[axis] = Field(at);
      moment[axis] = moment[axis] + share * at;
    }
  }
  UNROLL for (int axis = 0; axis < 3; ++axis) {
    centroid[axis] = (moment[axis] + (1 << (kShareBits - 1))) >> kShareBits;
    for (int c = 0; c < count; ++c)
      places[c].offset[axis] = Field(places[c].offset[axis] - centroid[axis]);
  }
  return total;
}

// Whether a child's neighbor on one side is in the next block, and which octant it has there.
ELEMENT constexpr bool is_outside(int octant, int side) {
  return bool(octant & 4 >> side / 2) == bool(side & 1);
}
ELEMENT constexpr int mirrored(int octant, int side) { return octant ^ 4 >> side / 2; }

// From a node's centroid to that of its neighbor on one side.
ELEMENT int32_t distance_to(int32_t node, const Neighbors& around, const Centroid* centroids,
                            int side, int axis) {
  const int32_t cube = axis != side / 2 || around.at[side] == node ? 0 : side & 1 ? 1 : -1;
  return centroids[around.at[side]].at[axis] - centroids[node].at[axis] + cube * (1 << kCubeBits);
}

// Fits a plane through the centroids of a node and its neighbors: least squares, with nearer
// neighbors counting more, and a ridge that flattens directions in which there is no neighbor.
//
// T is double, or several. The arithmetic is on integers all the same: none reaches 2^51, so each
// sum and product is exact, and so is the floor of each quotient.
template <class T>
ELEMENT void fit_plane(const T (&to)[6][3], T (&slopes)[6][3]) {
  constexpr double kNear = 4915;  // 0.3 cubes squared
  constexpr double kRidge = 192;  // of 2^10
  constexpr double kGain = 19;    // of 2^4; makes up for the ridge
  T pull[6][3];                   // weight times distance, 2^19 to one
  UNROLL for (int side = 0; side < 6; ++side) {
    const T* d = to[side];
    const T weight = floor(T(0x1p26) / (d[0] * d[0] + d[1] * d[1] + d[2] * d[2] + T(kNear)));
    UNROLL for (int a = 0; a < 3; ++a) pull[side][a] = weight * d[a];
  }
  T m[3][3], adjugate[3][3];  // both symmetric
  UNROLL for (int a = 0; a < 3; ++a) {
    UNROLL for (int b = 0; b <= a; ++b) {
      T sum = pull[0][a] * to[0][b];
      UNROLL for (int side = 1; side < 6; ++side) sum = sum + pull[side][a] * to[side][b];
      m[a][b] = m[b][a] = floor(sum * T(0x1p-16)) + T(a == b ? kRidge : 0.0);
    }
  }
  UNROLL for (int a = 0; a < 3; ++a) {
    UNROLL for (int b = 0; b <= a; ++b) {
      adjugate[a][b] = adjugate[b][a] = m[(a + 1) % 3][(b + 1) % 3] * m[(a + 2) % 3][(b + 2) % 3] -
                                        m[(a + 1) % 3][(b + 2) % 3] * m[(a + 2) % 3][(b + 1) % 3];
    }
  }
  // The ridge keeps the determinant positive, and every entry of the inverse under 8.
  const T determinant =
      m[0][0] * adjugate[0][0] + m[0][1] * adjugate[0][1] + m[0][2] * adjugate[0][2];
  const T reciprocal = floor(T(kGain * 0x1p46) / determinant) * T(0x1p-28);
  UNROLL for (int a = 0; a < 3; ++a) {
    T inverse[3];  // 2^12 to one, and scaled for the rounding below
    UNROLL for (int b = 0; b < 3; ++b) inverse[b] = floor(adjugate[a][b] * reciprocal) * T(0x1p-24);
    UNROLL for (int side = 0; side < 6; ++side) {
      const T sum =
          inverse[0] * pull[side][0] + inverse[1] * pull[side][1] + inverse[2] * pull[side][2];
      slopes[side][a] = lesser(greater(floor(sum + T(0.5)), T(-256.0)), T(256.0));
    }
  }
}

ELEMENT Slopes fit_slopes(int32_t node, const Neighbors& around, const Centroid* centroids) {
  double to[6][3], fitted[6][3];
  UNROLL for (int side = 0; side < 6; ++side) {
    UNROLL for (int a = 0; a < 3; ++a) to[side][a] = distance_to(node, around, centroids, side, a);
  }
  fit_plane(to, fitted);
  Slopes slopes;
  UNROLL for (int side = 0; side < 6; ++side) {
    UNROLL for (int a = 0; a < 3; ++a) slopes.of[side][a] = int16_t(fitted[side][a]);
  }
  return slopes;
}

}  // namespace gpu_codec
