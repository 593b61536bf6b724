#include "gpu_codec/entropy/connectivity.hpp"

#include <memory>

#include "gpu_codec/entropy/mesh_lattice.hpp"
#include "gpu_codec/entropy/mesh_order.hpp"
#include "gpu_codec/entropy/mesh_surface.hpp"
#include "gpu_codec/entropy/mesh_vertices.hpp"

namespace gpu_codec {
namespace {

using namespace mesh;

constexpr int kMaxDepth = 20;
constexpr int64_t kMaxCount = 1 << 28;  // so that corners fit in int32

bool is_codable(int64_t vertex_count, int64_t face_count, int depth) {
  return depth >= 1 && depth <= kMaxDepth && vertex_count >= 0 && vertex_count <= kMaxCount &&
         face_count >= 0 && face_count <= kMaxCount;
}

template <class Coder>
std::pair<Surface, Vertices> code_mesh(Coder& coder, const Source& source, size_t vertex_count,
                                       size_t face_count, int depth, bool keep_order) {
  Surface surface = std::make_unique<SurfaceCoder<Coder>>(coder, source, depth)
                        ->code(static_cast<int32_t>(face_count));
  Vertices vertices = code_used_vertices(coder, source, surface, depth);
  code_unused_vertices(coder, source, vertices, vertex_count, depth, keep_order);
  if (keep_order) {
    code_face_order(coder, surface, vertices);
    code_vertex_order(coder, vertices);
  }
  return {std::move(surface), std::move(vertices)};
}

}  // namespace

CodedMesh encode_mesh(std::span<const Voxel> voxels, std::span<const int32_t> vertex_of_corner,
                      int depth, bool keep_order) {
  const size_t face_count = vertex_of_corner.size() / 3;
  if (!is_codable(voxels.size(), face_count, depth) || vertex_of_corner.size() % 3)
    throw std::invalid_argument("the depth must be 1 to 20, and the counts at most 2**28");
  if (std::ranges::any_of(voxels, [&](const Voxel& v) { return (v[0] | v[1] | v[2]) >> depth; }))
    throw std::invalid_argument("a vertex lies outside the voxel grid");
  if (std::ranges::any_of(vertex_of_corner, [&](uint32_t v) { return v >= voxels.size(); }))
    throw std::invalid_argument("a face uses a vertex that is not there");

  RangeEncoder coder;
  std::vector<Voxel> places;
  if (auto lattice = find_lattice(voxels, depth); code_raw_bits(coder, lattice.has_value(), 1)) {
    code_lattice(coder, *lattice, depth);
    voxels = places = to_places(*lattice, voxels);
  }
  const Source source{voxels, vertex_of_corner, glue_faces(voxels, vertex_of_corner, depth)};
  auto [surface, vertices] = code_mesh(coder, source, voxels.size(), face_count, depth, keep_order);
  CodedMesh coded{coder.finish(), std::move(vertices.source), std::move(surface.source_of_face),
                  std::vector<uint8_t>(face_count)};
  if (keep_order) {
    std::iota(coded.vertex_order.begin(), coded.vertex_order.end(), 0);
    std::iota(coded.face_order.begin(), coded.face_order.end(), 0);
    return coded;
  }
  for (size_t face = 0; face < face_count; ++face) {
    coded.first_corner[face] = static_cast<uint8_t>(coded.face_order[face] % 3);
    coded.face_order[face] /= 3;
  }
  return coded;
}

DecodedMesh decode_mesh(std::span<const uint8_t> data, int64_t vertex_count, int64_t face_count,
                        int depth, bool keep_order) {
  if (!is_codable(vertex_count, face_count, depth))
    throw StreamError("a mesh's depth or counts are out of range");
  RangeDecoder coder(data);
  Lattice lattice;
  const bool has_lattice = code_raw_bits(coder, 0, 1);
  if (has_lattice) code_lattice(coder, lattice, depth);
  Vertices vertices = code_mesh(coder, {}, vertex_count, face_count, depth, keep_order).second;
  if (has_lattice) from_places(lattice, vertices.voxels);
  return {std::move(vertices.voxels), std::move(vertices.of_corner)};
}

}  // namespace gpu_codec
