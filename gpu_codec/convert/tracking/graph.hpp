// Points joined by edges, and evenly spread centers among them.
#pragma once

#include <functional>
#include <queue>
#include <span>
#include <vector>

#include "gpu_codec/convert/tracking/nearest.hpp"

namespace gpu_codec::tracking {

// Each point's neighbors, once each and never itself.
using Graph = std::vector<std::vector<int32_t>>;

// The lists are short, so stopping early would cost more in mispredictions than it saves.
inline bool are_joined(const Graph& graph, int32_t a, int32_t b) {
  int found = 0;
  for (const int32_t c : graph[a]) found |= c == b;
  return found;
}

inline void find_shared(const Graph& graph, int32_t a, int32_t b, std::vector<int32_t>& shared) {
  shared.resize(graph[a].size());
  size_t count = 0;
  for (const int32_t c : graph[a]) {
    shared[count] = c;
    count += are_joined(graph, b, c);
  }
  shared.resize(count);
}

inline void join(Graph& graph, int32_t a, int32_t b) {
  if (a == b || are_joined(graph, a, b)) return;
  graph[a].push_back(b);
  graph[b].push_back(a);
}

inline void part(Graph& graph, int32_t a, int32_t b) {
  std::erase(graph[a], b);
  std::erase(graph[b], a);
}

inline Graph graph_of(size_t points, std::span<const Edge> edges) {
  Graph graph(points);
  for (auto& neighbors : graph) neighbors.reserve(12);
  for (const auto [a, b] : edges) join(graph, a, b);
  return graph;
}

// Distances run along edges, so that limbs that are close in space stay apart.
struct Cover {
  std::vector<int32_t> centers;
  std::vector<int32_t> nearest;  // `count` for each point, nearest first, as indexes of `centers`
  std::vector<float> distances;  // the same shape; infinite where fewer are within reach
};

// Takes each point as a center unless one is within `spacing` already. `reach` >= `spacing`.
inline Cover cover(std::span<const Vec3> points, const Graph& graph, float spacing, float reach,
                   size_t count) {
  Cover found{{},
              std::vector<int32_t>(points.size() * count),
              std::vector<float>(points.size() * count, kFar)};
  using Visit = std::pair<float, int32_t>;
  std::priority_queue<Visit, std::vector<Visit>, std::greater<>> front;
  std::vector<int32_t> last_center(points.size(), -1);
  std::vector<float> shortest(points.size());
  for (size_t start = 0; start < points.size(); ++start) {
    if (found.distances[start * count] <= spacing) continue;
    const auto center = int32_t(found.centers.size());
    found.centers.push_back(int32_t(start));
    const auto offer = [&](int32_t point, float distance) {
      if (distance > reach || distance >= found.distances[(point + 1) * count - 1]) return;
      if (last_center[point] == center && shortest[point] <= distance) return;
      last_center[point] = center;
      shortest[point] = distance;
      front.emplace(distance, point);
    };
    offer(int32_t(start), 0);
    while (!front.empty()) {
      const auto [distance, point] = front.top();
      front.pop();
      if (distance > shortest[point]) continue;
      size_t slot = (point + 1) * count - 1;
      for (; slot > point * count && found.distances[slot - 1] > distance; --slot) {
        found.distances[slot] = found.distances[slot - 1];
        found.nearest[slot] = found.nearest[slot - 1];
      }
      found.distances[slot] = distance;
      found.nearest[slot] = center;
      for (const int32_t next : graph[point]) {
        offer(next, distance + length(points[next] - points[point]));
      }
    }
  }
  return found;
}

}  // namespace gpu_codec::tracking
