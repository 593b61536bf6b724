// Turns a surface's sites into the mesh's vertices.
//
// Seams cut the corners round a site into wedges. Each wedge is a new vertex, or one that its
// voxel already holds. Vertices that no face uses come last.
#pragma once

#include <algorithm>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_seams.hpp"

namespace gpu_codec::mesh {

struct Vertices {
  std::vector<Voxel> voxels;
  std::vector<int32_t> of_corner;
  std::vector<int32_t> source;  // encoder only: each vertex's index in the source
};

// For each wedge, the latest earlier one in its voxel that shares a face with it, or kNone.
inline std::vector<int32_t> find_partners(const Vertices& mesh, std::span<const int32_t> labels) {
  std::vector<int32_t> partners(labels.size(), kNone);
  const auto pair = [&](int32_t one, int32_t other) {
    const auto [earlier, later] = std::minmax(one, other);
    if (earlier != later) partners[later] = std::max(partners[later], earlier);
  };
  for (size_t first = 0; first < mesh.of_corner.size(); first += 3) {
    const int32_t a = mesh.of_corner[first], b = mesh.of_corner[first + 1],
                  c = mesh.of_corner[first + 2];
    if (labels[a] == labels[b]) pair(a, b);
    if (labels[b] == labels[c]) pair(b, c);
    if (labels[c] == labels[a]) pair(c, a);
  }
  return partners;
}

// Joins the wedges that are one vertex. Those share a voxel, so only such wedges cost bits. Most
// are the ends of a collapsed edge, and hardly any come from one site that a seam split.
template <class Coder>
void code_repeats(Coder& coder, Vertices& mesh, size_t site_count, size_t source_count, int depth) {
  const std::vector<int32_t> labels = label_voxels(mesh.voxels, depth);
  const std::vector<int32_t> partners = find_partners(mesh, labels);
  struct Tenants {
    int32_t begin = 0, count = 0;
    uint8_t sites = 0;       // before seams split them, up to 3
    bool collapsed = false;  // whether a wedge here has joined its partner
  };
  std::vector<Tenants> of_voxel(labels.size() + 1);
  for (size_t wedge = 0; wedge < labels.size(); ++wedge) {
    ++of_voxel[labels[wedge] + 1].begin;
    uint8_t& sites = of_voxel[labels[wedge]].sites;
    sites += wedge < site_count && sites < 3;
  }
  for (size_t i = 1; i < of_voxel.size(); ++i) of_voxel[i].begin += of_voxel[i - 1].begin;

  std::vector<int32_t> tenants(labels.size()), vertex_of_wedge(labels.size());
  std::vector<int32_t> place_of_source(source_count, kNone);  // among its voxel's tenants
  Tallies<2> joins;
  Tallies<4, 2, 3, 2> repeats;
  NumberModel ages;
  int32_t vertex_count = 0;
  bool repeated = false;
  for (size_t wedge = 0; wedge < labels.size(); ++wedge) {
    auto& [begin, count, sites, collapsed] = of_voxel[labels[wedge]];
    int32_t place = kNone;
    if constexpr (Coder::kEncodes) place = place_of_source[mesh.source[wedge]];
    const bool has_partner = partners[wedge] != kNone;
    if (has_partner) {
      const int32_t vertex = vertex_of_wedge[partners[wedge]];
      if (joins[collapsed].code(coder, place != kNone && tenants[begin + place] == vertex)) {
        vertex_of_wedge[wedge] = vertex;
        collapsed = true;
        continue;
      }
    }
    if (count) {
      Tally& tally = repeats[sites][has_partner][std::min(count, 3) - 1][repeated];
      repeated = tally.code(coder, place != kNone);
    }
    if (count && repeated) {
      const int32_t age = count > 1 ? ages.code(coder, count - 1 - place) : 0;
      if (age >= count) throw StreamError("a corner repeats a vertex that is not there");
      vertex_of_wedge[wedge] = tenants[begin + count - 1 - age];
      continue;
    }
    if constexpr (Coder::kEncodes) {
      place_of_source[mesh.source[wedge]] = count;
      mesh.source[vertex_count] = mesh.source[wedge];
    }
    mesh.voxels[vertex_count] = mesh.voxels[wedge];
    tenants[begin + count++] = vertex_of_wedge[wedge] = vertex_count++;
  }
  mesh.voxels.resize(vertex_count);
  if constexpr (Coder::kEncodes) mesh.source.resize(vertex_count);
  for (int32_t& vertex : mesh.of_corner) vertex = vertex_of_wedge[vertex];
}

// Codes the vertices that faces use. It takes the sites out of `surface`.
template <class Coder>
Vertices code_used_vertices(Coder& coder, const Source& source, Surface& surface, int depth) {
  const size_t site_count = surface.voxel_of_site.size();
  if (code_raw_bits(coder, surface.has_seams, 1)) {
    std::vector<int32_t> source_of_corner(3 * surface.source_of_face.size());
    auto out = source_of_corner.begin();
    for (const int32_t first : surface.source_of_face) {
      for (const int32_t corner : {first, next_corner(first), previous_corner(first)})
        *out++ = source.vertex_of_corner[corner];
    }
    SeamCoder(coder, surface, source_of_corner).code();
    if constexpr (Coder::kEncodes) surface.source_of_site.resize(surface.voxel_of_site.size());
    for (size_t corner = 0; corner < source_of_corner.size(); ++corner)
      surface.source_of_site[surface.site_of_corner[corner]] = source_of_corner[corner];
  }
  Vertices mesh{std::move(surface.voxel_of_site), std::move(surface.site_of_corner),
                std::move(surface.source_of_site)};
  std::vector<uint8_t> seen(source.voxels.size());
  const bool repeats = std::ranges::any_of(mesh.source, [&](int32_t v) { return seen[v]++; });
  if (code_raw_bits(coder, repeats, 1))
    code_repeats(coder, mesh, site_count, source.voxels.size(), depth);
  return mesh;
}

// Appends the vertices that no face uses, until there are `count` in all.
template <class Coder>
void code_unused_vertices(Coder& coder, const Source& source, Vertices& mesh, size_t count,
                          int depth, bool keep_order) {
  if (mesh.voxels.size() > count)
    throw StreamError("a mesh has more vertices than its packet says");
  if (mesh.voxels.size() == count) return;
  if constexpr (Coder::kEncodes) {
    std::vector<uint8_t> used(count);
    for (const int32_t vertex : mesh.source) used[vertex] = true;
    for (size_t vertex = 0; vertex < count; ++vertex) {
      if (!used[vertex]) mesh.source.push_back(static_cast<int32_t>(vertex));
    }
    if (!keep_order) {
      std::stable_sort(mesh.source.begin() + mesh.voxels.size(), mesh.source.end(),
                       [&](int32_t a, int32_t b) { return source.voxels[a] < source.voxels[b]; });
    }
  }
  JumpModel jumps;
  for (Voxel last{}; mesh.voxels.size() < count; mesh.voxels.push_back(last)) {
    Voxel voxel{};
    if constexpr (Coder::kEncodes) voxel = source.voxels[mesh.source[mesh.voxels.size()]];
    last = jumps.code(coder, voxel, last, depth);
  }
}

}  // namespace gpu_codec::mesh
