// Closes the small holes that chance leaves between unevenly spread points.
#pragma once

#include "gpu_codec/convert/tracking/graph.hpp"

namespace gpu_codec::tracking {

// The shortest way from `a` to `b` other than their own edge. Empty if there is no short one.
inline std::vector<int32_t> find_loop(const Graph& borders, int32_t a, int32_t b) {
  constexpr size_t kMostVisits = 32;
  std::vector<int32_t> visited{a}, came_from{-1}, loop;
  for (size_t i = 0; i < std::min(visited.size(), kMostVisits); ++i) {
    if (visited[i] == b) {
      for (auto at = int32_t(i); at >= 0; at = came_from[at]) loop.push_back(visited[at]);
      break;
    }
    for (const int32_t next : borders[visited[i]]) {
      if ((i == 0 && next == b) || std::ranges::find(visited, next) != visited.end()) continue;
      visited.push_back(next);
      came_from.push_back(int32_t(i));
    }
  }
  return loop;
}

// Adds a vertex and a fan of faces for each loop of borders whose mean radius is under `widest`.
// `graph` holds the edges of the faces, which are all of its triples.
inline void close_holes(const Graph& graph, float widest, std::vector<Vec3>& points,
                        std::vector<Face>& faces) {
  std::vector<int32_t> shared;
  Graph borders(graph.size());
  for (const Face& face : faces) {
    for (int side = 0; side < 3; ++side) {
      const int32_t a = face[side], b = face[(side + 1) % 3];
      find_shared(graph, a, b, shared);
      // Edges with an odd number of faces always form loops, even where sheets overlap.
      if (shared.size() % 2) join(borders, a, b);
    }
  }
  for (int32_t start = 0; start < int32_t(borders.size()); ++start) {
    for (const int32_t end : std::vector(borders[start])) {
      if (end < start || !are_joined(borders, start, end)) continue;
      const std::vector<int32_t> loop = find_loop(borders, start, end);
      const size_t count = loop.size();
      Vec3 middle;
      for (const int32_t a : loop) middle += points[a] * (1 / float(count));
      float radius = 0, outward = 0;  // around an island, the faces lie inward
      for (size_t i = 0; i < count; ++i) {
        const int32_t a = loop[i], b = loop[(i + 1) % count];
        const Vec3 halfway = (points[a] + points[b]) * 0.5f;
        find_shared(graph, a, b, shared);
        for (const int32_t c : shared) {
          outward += dot(unit(points[c] - halfway), unit(halfway - middle));
        }
        radius += length(halfway - middle) / float(count);
      }
      if (outward <= 0 || radius > widest) continue;
      for (size_t i = 0; i < count; ++i) {
        const int32_t a = loop[i], b = loop[(i + 1) % count];
        part(borders, a, b);
        faces.push_back({a, b, int32_t(points.size())});
      }
      points.push_back(middle);
    }
  }
}

}  // namespace gpu_codec::tracking
