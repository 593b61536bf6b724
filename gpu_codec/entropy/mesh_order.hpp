// Codes the order that the caller gave to faces, corners and vertices.
//
// Tools write faces as a walk over the surface, and number vertices by first use or by a walk of
// their own. So each item is named by its place in a short list of likely ones, where it is there.
#pragma once

#include <algorithm>
#include <numeric>

#include "gpu_codec/entropy/mesh_vertices.hpp"

namespace gpu_codec::mesh {

// Each item's neighbors, as ranges of one array.
struct Graph {
  std::vector<int32_t> starts, neighbors;
};

// Codes a permutation of a graph's nodes, one node after another.
template <class Coder>
class WalkCoder {
 public:
  // `usual` lists the nodes in the order to expect if the walk does not follow the graph.
  WalkCoder(Coder& coder, Graph graph, std::vector<int32_t> usual)
      : coder_(coder),
        graph_(std::move(graph)),
        usual_(std::move(usual)),
        pool_(usual_.size()),
        nodes_(usual_.size()) {
    for (int32_t i = 0; i < static_cast<int32_t>(usual_.size()); ++i) {
      pool_[i] = nodes_[i].place = i;
      nodes_[usual_[i]].usual_place = i;
    }
  }

  // `node` is ignored by the decoder.
  int32_t code(int32_t node) {
    ++time_;
    node = code_node(node);
    Node& taken = nodes_[node];
    nodes_[pool_[taken.place] = pool_.back()].place = taken.place;
    pool_.pop_back();
    taken.place = kNone;
    for (const int32_t neighbor : neighbors(node)) {
      nodes_[neighbor].touched = time_;
      nodes_[neighbor].touches += nodes_[neighbor].touches < 3;
    }
    recent_[time_ % kRecent] = node;
    return node;
  }

 private:
  static constexpr int kRecent = 16;     // nodes whose neighbors are candidates
  static constexpr int kMaxDegree = 12;  // neighbors of a node that count
  static constexpr int kKinds = 8, kUsual = 0, kJump = 7;

  struct Node {
    int32_t place = 0;  // in the pool; kNone once taken
    int32_t usual_place = 0;
    int32_t asked = 0, touched = 0;  // times
    int32_t touches = 0;
  };

  std::span<const int32_t> neighbors(int32_t node) const {
    const int32_t start = graph_.starts[node];
    return std::span(graph_.neighbors)
        .subspan(start, std::min(graph_.starts[node + 1] - start, kMaxDegree));
  }

  int32_t code_node(int32_t node) {
    int32_t found = kNone;
    int asked = 0;
    const auto ask = [&](int32_t candidate, int kind, int age) {
      Node& state = nodes_[candidate];
      if (state.place == kNone || state.asked == time_) return false;
      state.asked = time_;
      const int since = state.touched ? std::min(width_of(time_ - state.touched), 11) : 0;
      if (!code_bit(coder_, candidate == node, by_history_[kind][kinds_[0]][kinds_[1]],
                    by_touch_[kind][since][state.touches], by_age_[age][std::min(asked++, 7)]))
        return false;
      found = candidate, kinds_ = {kind, kinds_[0]};
      return true;
    };

    while (nodes_[usual_[first_free_]].place == kNone) ++first_free_;
    if (ask(usual_[first_free_], kUsual, 0)) return found;
    for (int age = 1; age <= std::min(kRecent, time_ - 1); ++age) {
      for (const int32_t near : neighbors(recent_[(time_ - age) % kRecent])) {
        if (ask(near, std::min(age, 3), age)) return found;
      }
    }
    if (time_ > 1) {
      for (const int32_t near : neighbors(recent_[(time_ - 1) % kRecent])) {
        for (const int32_t further : neighbors(near)) {
          if (ask(further, 4, 0)) return found;
        }
      }
    }
    kinds_ = {kJump, kinds_[0]};
    int32_t place = 0;
    if constexpr (Coder::kEncodes) place = nodes_[node].place;
    return pool_[code_uniform(coder_, place, static_cast<uint32_t>(pool_.size()))];
  }

  Coder& coder_;
  Graph graph_;
  std::vector<int32_t> usual_, pool_;
  std::vector<Node> nodes_;
  std::array<int32_t, kRecent> recent_{};
  std::array<int, 2> kinds_{};
  int32_t time_ = 0, first_free_ = 0;
  Cells<kKinds, kKinds, kKinds> by_history_;
  Cells<kKinds, 12, 4> by_touch_;
  Cells<kRecent + 1, 8> by_age_;
};

// Puts the corners of `mesh` in the source's order.
template <class Coder>
void code_face_order(Coder& coder, const Surface& surface, Vertices& mesh) {
  const auto count = static_cast<int32_t>(surface.twin.size() / 3);
  Graph graph;
  std::vector<int32_t> usual(count), face_of_source(count), ordered;
  for (int32_t face = 0; face < count; ++face) {
    usual[face] = face;
    graph.starts.push_back(3 * face);
    for (int c = 0; c < 3; ++c) {
      const int32_t twin = surface.twin[3 * face + c];
      graph.neighbors.push_back(twin == kNone ? face : twin / 3);
    }
    if constexpr (Coder::kEncodes) face_of_source[surface.source_of_face[face] / 3] = face;
  }
  graph.starts.push_back(3 * count);
  WalkCoder walk(coder, std::move(graph), std::move(usual));
  Cells<2> turns;
  for (int32_t k = 0; k < count; ++k) {
    const int32_t face = walk.code(face_of_source[k]);
    int first = 0;
    if constexpr (Coder::kEncodes) first = (3 - surface.source_of_face[face] % 3) % 3;
    first = code_bit(coder, first > 0, turns[0]) ? 1 + code_bit(coder, first > 1, turns[1]) : 0;
    for (int c = 0; c < 3; ++c) ordered.push_back(mesh.of_corner[3 * face + (first + c) % 3]);
  }
  mesh.of_corner = std::move(ordered);
}

// Numbers the vertices of `mesh` as the source does. Its corners are in the source's order.
template <class Coder>
void code_vertex_order(Coder& coder, Vertices& mesh) {
  const auto count = static_cast<int32_t>(mesh.voxels.size());
  Graph graph{std::vector<int32_t>(count + 2), std::vector<int32_t>(mesh.of_corner.size())};
  std::vector<int32_t> usual;
  for (const int32_t vertex : mesh.of_corner) {
    if (graph.starts[vertex + 2]++ == 0) usual.push_back(vertex);
  }
  for (auto vertex = static_cast<int32_t>(usual.size()); vertex < count; ++vertex)
    usual.push_back(vertex);
  std::partial_sum(graph.starts.begin(), graph.starts.end(), graph.starts.begin());
  for (int32_t corner = 0; corner < static_cast<int32_t>(mesh.of_corner.size()); ++corner)
    graph.neighbors[graph.starts[mesh.of_corner[corner] + 1]++] =
        mesh.of_corner[next_corner(corner)];

  std::vector<int32_t> vertex_of_source(count), number(count);
  for (size_t vertex = 0; vertex < mesh.source.size(); ++vertex)
    vertex_of_source[mesh.source[vertex]] = static_cast<int32_t>(vertex);
  std::vector<Voxel> ordered(count);
  WalkCoder walk(coder, std::move(graph), std::move(usual));
  for (int32_t k = 0; k < count; ++k) {
    const int32_t vertex = walk.code(vertex_of_source[k]);
    number[vertex] = k, ordered[k] = mesh.voxels[vertex];
  }
  mesh.voxels = std::move(ordered);
  for (int32_t& vertex : mesh.of_corner) vertex = number[vertex];
}

}  // namespace gpu_codec::mesh
