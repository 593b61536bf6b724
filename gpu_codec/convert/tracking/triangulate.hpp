// Triangles from a graph of neighbors, with no need of normals or of a manifold.
//
// Every three points that are joined in pairs make a face. That leaves no hole, but many layers.
// An edge is dominated if one of the points joined to both its ends is joined to all the others;
// taking it out peels off a layer and cannot open a hole (the edge collapse of a flag complex).
// Taking the longest first leaves close to a Delaunay triangulation.
#pragma once

#include <tuple>

#include "gpu_codec/convert/tracking/graph.hpp"
#include "gpu_codec/convert/tracking/rough_queue.hpp"

namespace gpu_codec::tracking {

inline void peel(std::span<const Vec3> points, Graph& graph) {
  RoughQueue<Edge> longest_first;
  for (int32_t a = 0; a < int32_t(graph.size()); ++a) {
    for (const int32_t b : graph[a]) {
      if (a < b) longest_first.push(1 / squared(points[a] - points[b]), {a, b});
    }
  }
  std::vector<Edge> edges;
  longest_first.drain([&](Edge edge) { edges.push_back(edge); });
  std::vector<int32_t> shared;
  const auto dominates = [&](int32_t c) {
    return std::ranges::all_of(shared,
                               [&](int32_t d) { return d == c || are_joined(graph, c, d); });
  };
  const auto is_dominated = [&](int32_t a, int32_t b) {
    find_shared(graph, a, b, shared);
    // An edge of one face is dominated too, but it is a border.
    return shared.size() >= 2 && std::ranges::any_of(shared, dominates);
  };
  // An edge that was kept can only become dominated when one of its ends loses an edge.
  std::vector<int> last_loss(graph.size());
  int pass = 0;
  for (size_t before = 0; before != edges.size(); ++pass) {
    before = edges.size();
    size_t kept = 0;
    for (const auto& edge : edges) {
      const auto [a, b] = edge;
      if (std::max(last_loss[a], last_loss[b]) >= pass - 1 && is_dominated(a, b)) {
        part(graph, a, b);
        last_loss[a] = last_loss[b] = pass;
      } else {
        edges[kept++] = edge;
      }
    }
    edges.resize(kept);
  }
  // A fin stands on two edges that have a face on either side without it.
  const auto is_crowded = [&](int32_t a, int32_t b) {
    find_shared(graph, a, b, shared);
    return shared.size() > 2;
  };
  for (const auto& [a, b] : edges) {
    find_shared(graph, a, b, shared);
    if (shared.size() != 1) continue;
    const int32_t c = shared[0];
    if (is_crowded(a, c) && is_crowded(b, c)) part(graph, a, b);
  }
}

// Leaves in `graph` the edges that it kept.
inline std::vector<Face> triangulate(std::span<const Vec3> points, Graph& graph) {
  peel(points, graph);
  std::vector<Face> faces;
  std::vector<int32_t> shared;
  for (int32_t a = 0; a < int32_t(graph.size()); ++a) {
    for (const int32_t b : graph[a]) {
      if (b < a) continue;
      find_shared(graph, a, b, shared);
      for (const int32_t c : shared) {
        if (c > b) faces.push_back({a, b, c});
      }
    }
  }
  return faces;
}

// Turns faces to agree with their neighbors, and each sheet to face away from its own middle.
// Agreement spreads over flat joints first, so that a tangle cannot turn over what lies behind it.
inline std::vector<Face> orient(std::span<const Vec3> points, std::vector<Face> faces) {
  std::vector<std::vector<int32_t>> faces_at(points.size());
  for (size_t f = 0; f < faces.size(); ++f) {
    for (const int32_t corner : faces[f]) faces_at[corner].push_back(int32_t(f));
  }
  const auto normal = [&](const Face& face) {
    return cross(points[face[1]] - points[face[0]], points[face[2]] - points[face[0]]);
  };
  std::vector<bool> settled(faces.size());
  std::priority_queue<std::tuple<float, int32_t, Face>> front;
  std::vector<int32_t> sheet;
  for (size_t start = 0; start < faces.size(); ++start) {
    sheet.clear();
    front.emplace(0.f, int32_t(start), faces[start]);
    while (!front.empty()) {
      const auto [flatness, f, face] = front.top();
      front.pop();
      if (settled[f]) continue;
      settled[f] = true;
      faces[f] = face;
      sheet.push_back(f);
      for (int side = 0; side < 3; ++side) {
        const int32_t a = face[side], b = face[(side + 1) % 3];
        for (const int32_t g : faces_at[a]) {
          if (settled[g] || !has_corner(faces[g], b)) continue;
          const Face turned{b, a, faces[g][0] ^ faces[g][1] ^ faces[g][2] ^ a ^ b};
          front.emplace(dot(unit(normal(face)), unit(normal(turned))), g, turned);
        }
      }
    }
    Vec3 middle;
    for (const int32_t f : sheet) middle += points[faces[f][0]] * (1.f / float(sheet.size()));
    double volume = 0;
    for (const int32_t f : sheet) volume += dot(normal(faces[f]), points[faces[f][0]] - middle);
    if (volume >= 0) continue;
    for (const int32_t f : sheet) std::swap(faces[f][1], faces[f][2]);
  }
  return faces;
}

}  // namespace gpu_codec::tracking
