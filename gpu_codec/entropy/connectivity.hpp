// Lossless coding of a voxelized mesh of any topology. See docs/format/connectivity.md.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "gpu_codec/entropy/mesh.hpp"

namespace gpu_codec {

struct CodedMesh {
  std::vector<uint8_t> data;
  std::vector<int32_t> vertex_order, face_order;  // the source's index of each decoded one
  std::vector<uint8_t> first_corner;              // the source's corner at each face's corner 0
};

struct DecodedMesh {
  std::vector<mesh::Voxel> voxels;
  std::vector<int32_t> vertex_of_corner;
};

// Throws std::invalid_argument if a voxel, an index or the depth is out of range.
CodedMesh encode_mesh(std::span<const mesh::Voxel> voxels,
                      std::span<const int32_t> vertex_of_corner, int depth, bool keep_order);

// Returns voxels and indexes in range, or throws StreamError. Time and memory are linear in the
// counts, which the caller must hold to its limits.
DecodedMesh decode_mesh(std::span<const uint8_t> data, int64_t vertex_count, int64_t face_count,
                        int depth, bool keep_order);

}  // namespace gpu_codec
