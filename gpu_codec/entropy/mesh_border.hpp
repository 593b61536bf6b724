// The border of the coded region: loops of edges, and the queue that picks the next gate.
#pragma once

#include <bit>

#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

// A half-edge of a coded face with no face across it yet.
struct BorderEdge {
  int32_t before, after;   // slots of its neighbors in the loop
  int32_t earlier, later;  // slots of its neighbors in the queue; its own when it is not queued
  int32_t site;            // where it starts; kNone in a free slot
  int32_t apex;            // the third site of its face
  int32_t half;            // its half-edge in the surface
  int32_t across;          // encoder only: the source's half-edge that it is glued to
  Heading heading;
  Voxel normal;   // of its face
  uint8_t angle;  // class of the open angle at its start
  bool open;      // false once it is known that no face lies across
};

class Border {
 public:
  static constexpr int kPriorities = 18;

  // The first slots are the heads of the queue's circular lists, one for each priority.
  Border() : edges_(kPriorities) {
    for (int32_t slot = 0; slot < kPriorities; ++slot) isolate(slot);
  }

  BorderEdge& operator[](int32_t slot) { return edges_[slot]; }
  int32_t slot_count() const { return static_cast<int32_t>(edges_.size()); }

  // Invalidates references to edges.
  int32_t add() {
    if (free_.empty()) {
      edges_.emplace_back();
      isolate(slot_count() - 1);
      return slot_count() - 1;
    }
    const int32_t slot = free_.back();
    free_.pop_back();
    return slot;
  }

  void remove(int32_t slot) {
    dequeue(slot);
    edges_[slot].site = kNone;
    free_.push_back(slot);
  }

  // Frees every slot. The queue must be empty.
  void clear() {
    edges_.resize(kPriorities);
    free_.clear();
  }

  void link(int32_t slot, int32_t after) {
    edges_[slot].after = after, edges_[after].before = slot;
  }

  // Moves an edge to the back of one priority's list.
  void enqueue(int32_t slot, int priority) {
    dequeue(slot);
    const int32_t last = edges_[priority].earlier;
    edges_[slot].earlier = last, edges_[slot].later = priority;
    edges_[last].later = edges_[priority].earlier = slot;
    maybe_filled_ |= 1u << priority;
  }

  void dequeue(int32_t slot) {
    const BorderEdge& edge = edges_[slot];
    edges_[edge.earlier].later = edge.later;
    edges_[edge.later].earlier = edge.earlier;
    isolate(slot);
  }

  // The edge that has waited longest at the lowest priority number, or kNone.
  int32_t next_gate() {
    for (; maybe_filled_; maybe_filled_ &= maybe_filled_ - 1) {
      const int head = std::countr_zero(maybe_filled_);
      if (edges_[head].later != head) return edges_[head].later;
    }
    return kNone;
  }

 private:
  void isolate(int32_t slot) { edges_[slot].earlier = edges_[slot].later = slot; }

  std::vector<BorderEdge> edges_;
  std::vector<int32_t> free_;
  uint32_t maybe_filled_ = 0;
};

}  // namespace gpu_codec::mesh
