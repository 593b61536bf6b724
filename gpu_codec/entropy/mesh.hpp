// What the parts of the connectivity coder share. docs/format/connectivity.md is their reference.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

namespace gpu_codec::mesh {

using Voxel = std::array<int32_t, 3>;

// Corner 3f + c is corner c of face f. It also names the half-edge that leaves that corner.
constexpr int32_t kNone = -1;
constexpr int32_t next_corner(int32_t corner) {
  return corner + 1 - 3 * (static_cast<uint32_t>(corner) % 3 == 2);
}
constexpr int32_t previous_corner(int32_t corner) {
  return corner - 1 + 3 * (static_cast<uint32_t>(corner) % 3 == 0);
}

constexpr int width_of(uint64_t value) { return static_cast<int>(std::bit_width(value)); }

// The caller's mesh, as the encoder sees it. The decoder has an empty one.
struct Source {
  std::span<const Voxel> voxels;
  std::span<const int32_t> vertex_of_corner;
  std::vector<int32_t> twin;  // per half-edge: the one that it is glued to, or kNone
};

// Faces in coded order, glued along edges. A site is a point of this surface: seams may split it
// into several vertices, and a non-manifold vertex is several sites.
struct Surface {
  std::vector<Voxel> voxel_of_site;
  std::vector<int32_t> site_of_corner;
  std::vector<int32_t> twin;
  std::vector<int32_t> source_of_face;  // encoder only: the source's corner at corner 0
  std::vector<int32_t> source_of_site;  // encoder only: the source's vertex
  bool has_seams = false;  // encoder only: whether some site is several of the source's vertices
};

// Numbers the distinct voxels in increasing order of (x, y, z), and gives each input's number.
std::vector<int32_t> label_voxels(std::span<const Voxel> voxels, int depth);

// Pairs half-edges that run opposite ways between the same vertices, or failing that, voxels.
std::vector<int32_t> glue_faces(std::span<const Voxel> voxels,
                                std::span<const int32_t> vertex_of_corner, int depth);

}  // namespace gpu_codec::mesh
