// Turns a surface's sites into the mesh's vertices.
//
// Seams cut the corners round a site into wedges. Each wedge is a new vertex, or one that its
// voxel already holds. Vertices that no face uses come last.
#pragma once

#include <algorithm>
#include <numeric>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

struct Vertices {
  std::vector<Voxel> voxels;
  std::vector<int32_t> of_corner;
  std::vector<int32_t> source;  // encoder only: each vertex's index in the source
};

// Codes which glued edges are seams. It follows each seam from site to site, so that the bits go
// to the choice of the next edge, and almost none to the edges far from any seam.
template <class Coder>
class SeamCoder {
 public:
  // `source_of_corner` is the source's vertex at each of the surface's corners, in the encoder.
  SeamCoder(Coder& coder, const Surface& surface, std::span<const int32_t> source_of_corner)
      : coder_(coder),
        surface_(surface),
        source_(source_of_corner),
        sites_(surface.voxel_of_site.size()),
        leaving_(surface.twin.size()),
        is_seam_(surface.twin.size()) {}

  // One flag per half-edge.
  std::vector<uint8_t> code() {
    list_half_edges();
    for (int32_t root = 0; root < static_cast<int32_t>(sites_.size()); ++root) {
      for (pending_.push_back(root); !pending_.empty();) {
        const int32_t site = pending_.back();
        pending_.pop_back();
        if (!sites_[site].visited) visit(site);
      }
    }
    return std::move(is_seam_);
  }

 private:
  struct Site {
    int32_t begin = 0, end = 0;  // of its glued half-edges in `leaving_`
    int32_t came_from = kNone;   // the other end of its latest seam
    uint8_t seams = 0;           // so far, up to 3. An edge with no twin counts at both ends.
    uint8_t turn = 0;
    bool visited = false;
  };

  int32_t end_of(int32_t half) const { return surface_.site_of_corner[next_corner(half)]; }

  void count_seam(int32_t site, int32_t other) {
    sites_[site].seams += sites_[site].seams < 3;
    sites_[site].came_from = other;
  }

  void list_half_edges() {
    const auto count = static_cast<int32_t>(surface_.twin.size());
    for (int32_t half = 0; half < count; ++half) sites_[surface_.site_of_corner[half]].end++;
    int32_t total = 0;
    for (Site& site : sites_) site.begin = total, total += site.end, site.end = site.begin;
    for (int32_t half = 0; half < count; ++half) {
      const int32_t site = surface_.site_of_corner[half];
      if (surface_.twin[half] != kNone) {
        leaving_[sites_[site].end++] = half;
      } else {
        count_seam(site, end_of(half));
        count_seam(end_of(half), site);
      }
    }
  }

  bool source_has_seam(int32_t half) const {
    if constexpr (!Coder::kEncodes) return false;
    const int32_t twin = surface_.twin[half];
    return source_[half] != source_[next_corner(twin)] ||
           source_[twin] != source_[next_corner(half)];
  }

  void visit(int32_t index) {
    Site& site = sites_[index];
    choices_.clear();
    bool any = false;
    for (int32_t i = site.begin; i < site.end; ++i) {
      if (sites_[end_of(leaving_[i])].visited) continue;
      choices_.push_back({0, leaving_[i]});
      any |= source_has_seam(leaving_[i]);
    }
    site.visited = true;
    if (choices_.empty() || !code_bit(coder_, any, any_[site.seams])) return;

    // A seam tends to run straight on, so the straightest edges are asked about first.
    const auto direction = [&](int32_t from, int32_t to) {
      return heading_of(surface_.voxel_of_site[to] - surface_.voxel_of_site[from]).direction;
    };
    const Voxel arriving = site.came_from == kNone ? Voxel{} : direction(site.came_from, index);
    for (auto& [bend, half] : choices_) bend = -dot(arriving, direction(index, end_of(half)));
    std::ranges::sort(choices_);
    int found = 0;
    for (size_t i = 0; i < choices_.size(); ++i) {
      const auto [bend, half] = choices_[i];
      const int32_t end = end_of(half);
      const int turn = std::clamp(static_cast<int>(bend >> (2 * kUnitBits - 2)) + 4, 0, 7);
      const size_t left = std::min<size_t>(choices_.size() - 1 - i, 5);
      const int end_degree = std::min(sites_[end].end - sites_[end].begin, 9);
      if ((found || left) &&
          !code_bit(coder_, source_has_seam(half), by_count_[found][site.seams][left],
                    by_turn_[found][turn][site.turn],
                    by_end_[found][sites_[end].seams][end_degree]))
        continue;
      is_seam_[half] = is_seam_[surface_.twin[half]] = true;
      found = 1;
      count_seam(index, end);
      count_seam(end, index);
      sites_[end].turn = static_cast<uint8_t>(std::min(turn, 3));
      pending_.push_back(end);
    }
  }

  Coder& coder_;
  const Surface& surface_;
  std::span<const int32_t> source_;
  std::vector<Site> sites_;
  std::vector<int32_t> leaving_, pending_;
  std::vector<uint8_t> is_seam_;
  std::vector<std::pair<int64_t, int32_t>> choices_;
  Cells<4> any_;
  Cells<2, 4, 6> by_count_;
  Cells<2, 8, 4> by_turn_;
  Cells<2, 4, 10> by_end_;
};

// Makes each wedge a vertex, numbered in the order of their first corners.
inline Vertices split_into_wedges(const Surface& surface, std::span<const uint8_t> is_seam) {
  Vertices wedges;
  wedges.of_corner.assign(surface.twin.size(), kNone);
  const auto joined = [&](int32_t half) { return surface.twin[half] != kNone && !is_seam[half]; };
  for (int32_t first = 0; first < static_cast<int32_t>(surface.twin.size()); ++first) {
    if (wedges.of_corner[first] != kNone) continue;
    const auto wedge = static_cast<int32_t>(wedges.voxels.size());
    wedges.voxels.push_back(surface.voxel_of_site[surface.site_of_corner[first]]);
    int32_t corner = first;
    do {
      wedges.of_corner[corner] = wedge;
      corner = joined(corner) ? next_corner(surface.twin[corner]) : kNone;
    } while (corner != kNone && corner != first);
    if (corner == first) continue;
    for (corner = first; joined(previous_corner(corner));) {
      corner = surface.twin[previous_corner(corner)];
      wedges.of_corner[corner] = wedge;
    }
  }
  return wedges;
}

// Joins the wedges that are one vertex. Those share a voxel, so only such wedges cost bits.
template <class Coder>
void code_repeats(Coder& coder, Vertices& mesh, size_t source_count, int depth) {
  const std::vector<int32_t> labels = label_voxels(mesh.voxels, depth);
  struct Tenants {
    int32_t begin = 0, count = 0;
  };
  std::vector<Tenants> of_voxel(labels.size() + 1);
  for (const int32_t label : labels) ++of_voxel[label + 1].begin;
  for (size_t i = 1; i < of_voxel.size(); ++i) of_voxel[i].begin += of_voxel[i - 1].begin;

  std::vector<int32_t> tenants(labels.size()), vertex_of_wedge(labels.size());
  std::vector<int32_t> place_of_source(source_count, kNone);  // among its voxel's tenants
  Cells<3, 2> repeats;
  NumberModel ages;
  int32_t vertex_count = 0;
  bool repeated = false;
  for (size_t wedge = 0; wedge < labels.size(); ++wedge) {
    auto& [begin, count] = of_voxel[labels[wedge]];
    int32_t place = kNone;
    if constexpr (Coder::kEncodes) place = place_of_source[mesh.source[wedge]];
    if (count &&
        (repeated = code_bit(coder, place != kNone, repeats[std::min(count, 3) - 1][repeated]))) {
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

// Codes the vertices that faces use. Takes the sites out of `surface` where they are the vertices.
template <class Coder>
Vertices code_used_vertices(Coder& coder, const Source& source, Surface& surface, int depth) {
  std::vector<int32_t> source_of_corner;
  if constexpr (Coder::kEncodes) {
    source_of_corner.reserve(surface.twin.size());
    for (const int32_t first : surface.source_of_face) {
      for (const int32_t corner : {first, next_corner(first), previous_corner(first)})
        source_of_corner.push_back(source.vertex_of_corner[corner]);
    }
  }
  // The source's vertex for each group of corners; false if some group has two.
  const auto find_sources = [&](std::span<const int32_t> group_of_corner,
                                std::vector<int32_t>& sources) {
    for (size_t i = 0; i < source_of_corner.size(); ++i)
      sources[group_of_corner[i]] = source_of_corner[i];
    for (size_t i = 0; i < source_of_corner.size(); ++i) {
      if (sources[group_of_corner[i]] != source_of_corner[i]) return false;
    }
    return true;
  };

  Vertices mesh;
  if constexpr (Coder::kEncodes) mesh.source.resize(surface.voxel_of_site.size());
  if (code_raw_bits(coder, !find_sources(surface.site_of_corner, mesh.source), 1)) {
    mesh = split_into_wedges(surface, SeamCoder(coder, surface, source_of_corner).code());
    if constexpr (Coder::kEncodes) mesh.source.resize(mesh.voxels.size());
    find_sources(mesh.of_corner, mesh.source);
  } else {
    mesh.voxels = std::move(surface.voxel_of_site);
    mesh.of_corner = std::move(surface.site_of_corner);
  }

  std::vector<uint8_t> seen(source.voxels.size());
  const bool repeats = std::ranges::any_of(mesh.source, [&](int32_t v) { return seen[v]++; });
  if (code_raw_bits(coder, repeats, 1)) code_repeats(coder, mesh, source.voxels.size(), depth);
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
