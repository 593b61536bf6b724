// Codes the order that the caller gave to faces, corners and vertices.
//
// Tools write faces as a walk over the surface, and number vertices by first use or by a walk of
// their own. So each item is named by its place in a short list of likely ones, where it is there.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>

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
      : coder_(coder), graph_(std::move(graph)), usual_(std::move(usual)), nodes_(usual_.size()) {
    for (int32_t node = 0; node < static_cast<int32_t>(nodes_.size()); ++node) join_pool(node);
  }

  // `node` is ignored by the decoder.
  int32_t code(int32_t node) {
    ++time_;
    const int32_t guessed = code_guess(node);
    node = guessed != kNone ? guessed : code_jump(node);
    leave_pool(node);
    nodes_[node].taken = time_;
    for (const int32_t neighbor : neighbors(node)) touch(neighbor);
    recent_[time_ % kRecent] = node;
    return node;
  }

  // Makes the guesses meet a node's neighbors from its `first` on.
  void rotate_neighbors(int32_t node, int first) {
    const auto begin = graph_.neighbors.begin() + graph_.starts[node];
    std::rotate(begin, begin + first, graph_.neighbors.begin() + graph_.starts[node + 1]);
  }

  // Counts from 1; 0 for a node that is yet to come.
  int32_t time_taken(int32_t node) const { return nodes_[node].taken; }

 private:
  static constexpr int kRecent = 8;      // nodes whose neighbors are guessed
  static constexpr int kMaxDegree = 12;  // neighbors of a node that count; keeps huge fans linear
  static constexpr int kPools = 4;
  static constexpr uint64_t kPhases = 8;  // equal parts of the walk, whose pools differ in size
  // How a node was found. Kinds 1 to 3 are neighbors of the last, second last or an older node.
  static constexpr int kUsual = 0, kTwoAway = 4, kJump = 5, kKinds = 6;

  struct Node {
    int32_t taken = 0, asked = 0, touched = 0;  // times
    int32_t pool = 0;                           // its taken neighbors, up to kPools - 1
    int32_t place = 0;                          // in that pool
  };

  std::span<const int32_t> neighbors(int32_t node) const {
    const int32_t start = graph_.starts[node];
    return std::span(graph_.neighbors)
        .subspan(start, std::min(graph_.starts[node + 1] - start, kMaxDegree));
  }

  void join_pool(int32_t node) {
    std::vector<int32_t>& pool = pools_[nodes_[node].pool];
    nodes_[node].place = static_cast<int32_t>(pool.size());
    pool.push_back(node);
  }

  void leave_pool(int32_t node) {
    std::vector<int32_t>& pool = pools_[nodes_[node].pool];
    nodes_[pool.back()].place = nodes_[node].place;
    pool[nodes_[node].place] = pool.back();
    pool.pop_back();
  }

  void touch(int32_t node) {
    nodes_[node].touched = time_;
    if (nodes_[node].taken || nodes_[node].pool == kPools - 1) return;
    leave_pool(node);
    ++nodes_[node].pool;
    join_pool(node);
  }

  // Asks about the likely nodes in turn. Returns kNone if it is none of them.
  int32_t code_guess(int32_t node) {
    const int rate = falling_rate(64, 400, time_);
    int asked = 0;
    const auto is = [&](int32_t guess, int kind, int way) {
      Node& state = nodes_[guess];
      if (state.taken || std::exchange(state.asked, time_) == time_) return false;
      const int since = state.touched ? std::min(width_of(time_ - state.touched), 11) : 0;
      if (!code_bit(coder_, guess == node, rate, by_history_[kind][kinds_[0]][kinds_[1]],
                    by_touch_[kind][since][state.pool], by_way_[kind][std::min(asked++, 7)][way]))
        return false;
      kinds_ = {kind, kinds_[0]};
      return true;
    };

    while (nodes_[usual_[first_free_]].taken) ++first_free_;
    if (is(usual_[first_free_], kUsual, 0)) return usual_[first_free_];
    for (int age = 1; age <= std::min(kRecent, time_ - 1); ++age) {
      int way = 0;
      for (const int32_t near : neighbors(recent_[(time_ - age) % kRecent])) {
        if (is(near, std::min(age, 3), std::min(way++, 2))) return near;
      }
    }
    if (time_ == 1) return kNone;
    for (const int32_t near : neighbors(recent_[(time_ - 1) % kRecent])) {
      for (const int32_t further : neighbors(near)) {
        if (is(further, kTwoAway, 0)) return further;
      }
    }
    return kNone;
  }

  // An order that sweeps the surface takes nodes from its front, which is far smaller than the
  // rest.
  int32_t code_jump(int32_t node) {
    kinds_ = {kJump, kinds_[0]};
    const auto phase = static_cast<size_t>(time_ * kPhases / (nodes_.size() + 1));
    int pool = 0;
    for (; pool < kPools - 1; ++pool) {
      if (!pools_[pool].empty() && in_pool_[pool][phase].code(coder_, nodes_[node].pool == pool))
        break;
    }
    if (pools_[pool].empty()) throw StreamError("a mesh's order names an item that is not there");
    return pools_[pool][code_uniform(coder_, nodes_[node].place,
                                     static_cast<uint32_t>(pools_[pool].size()))];
  }

  Coder& coder_;
  Graph graph_;
  std::vector<int32_t> usual_;
  std::vector<Node> nodes_;
  std::array<std::vector<int32_t>, kPools> pools_;
  std::array<int32_t, kRecent> recent_{};
  std::array<int, 2> kinds_{};
  int32_t time_ = 0, first_free_ = 0;
  Cells<kJump, kKinds, kKinds> by_history_{};
  Cells<kJump, 12, kPools> by_touch_{};
  Cells<kJump, 8, 3> by_way_{};
  Tallies<kPools - 1, kPhases> in_pool_;
};

// Puts the faces and corners of `mesh` in the source's order.
template <class Coder>
void code_face_order(Coder& coder, const Surface& surface, Vertices& mesh) {
  const auto count = static_cast<int32_t>(surface.twin.size() / 3);
  Graph graph{std::vector<int32_t>(count + 1), surface.twin};
  std::vector<int32_t> usual(count), face_of_source(count), ordered;
  for (int32_t face = 0; face < count; ++face) {
    usual[face] = face;
    graph.starts[face + 1] = 3 * face + 3;
    for (int32_t& near : std::span(graph.neighbors).subspan(3 * face, 3))
      near = near == kNone ? face : near / 3;
    if constexpr (Coder::kEncodes) face_of_source[surface.source_of_face[face] / 3] = face;
  }
  WalkCoder walk(coder, std::move(graph), std::move(usual));

  std::vector<uint8_t> first_of_face(count), is_used(mesh.voxels.size());
  Cells<2, 3, 4> by_entry{};
  Cells<2, 4, 3, 3> by_history{};
  Cells<2, 4, 8> by_novelty{};
  std::array<int, 2> turns{};
  ordered.reserve(mesh.of_corner.size());
  for (int32_t k = 0; k < count; ++k) {
    const int32_t face = walk.code(face_of_source[k]);
    // The first corner is told from the edge that the face shares with its latest neighbor.
    int entry = 0, exit = 3;
    for (int32_t c = 0, latest = 0; c < 3; ++c) {
      const int32_t twin = surface.twin[3 * face + c];
      if (twin == kNone || walk.time_taken(twin / 3) <= latest) continue;
      latest = walk.time_taken(twin / 3), entry = c,
      exit = (twin + 3 - first_of_face[twin / 3]) % 3;
    }
    const auto vertex = [&](int c) { return mesh.of_corner[3 * face + c % 3]; };
    const int novelty =
        is_used[vertex(entry)] + 2 * is_used[vertex(entry + 1)] + 4 * is_used[vertex(entry + 2)];
    int turn = 0;
    if constexpr (Coder::kEncodes) turn = (6 - surface.source_of_face[face] % 3 - entry) % 3;
    const auto exceeds = [&](int bound) {
      return code_bit(coder, turn > bound, falling_rate(64, 400, k), by_entry[bound][entry][exit],
                      by_history[bound][exit][turns[0]][turns[1]],
                      by_novelty[bound][exit][novelty]);
    };
    turns = {exceeds(0) ? 1 + exceeds(1) : 0, turns[0]};
    const int first = (entry + turns[0]) % 3;
    first_of_face[face] = static_cast<uint8_t>(first);
    walk.rotate_neighbors(face, first);
    for (int c = first; c < first + 3; ++c) ordered.push_back(vertex(c)), is_used[vertex(c)] = true;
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
