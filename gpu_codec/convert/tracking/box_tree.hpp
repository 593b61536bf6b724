// A tree of bounding boxes, for exact searches whose queries lie close to one another.
#pragma once

#include <bit>
#include <limits>
#include <vector>

#include "cpu_fallback/native/workers.hpp"
#include "gpu_codec/convert/tracking/vec3.hpp"

namespace gpu_codec::tracking {

inline constexpr float kFar = std::numeric_limits<float>::infinity();

struct Box {
  Vec3 low{kFar, kFar, kFar}, high{-kFar, -kFar, -kFar};

  Box joined(const Box& b) const { return {least(low, b.low), most(high, b.high)}; }
  float squared_distance(Vec3 p) const { return squared(least(most(p, low), high) - p); }
};

// Where in a tree the last search ended, and so the next one starts.
struct Cursor {
  size_t leaf = 0;
};

// Halves its items at the median of their longest side. An item has `center()` and `box()`.
template <class Item, size_t kLeafSize>
class BoxTree {
 public:
  BoxTree(std::vector<Item> items, Workers& workers)
      : items_(std::move(items)),
        leaves_(std::bit_ceil(Workers::span_count(items_.size(), kLeafSize))),
        boxes_(2 * leaves_) {
    const size_t subtrees = std::min<size_t>(leaves_, std::bit_ceil(size_t(workers.threads())));
    for (size_t level = 1; level < subtrees; level *= 2) {
      workers.for_spans(level, 1, [&](size_t i, size_t) { halve(level + i); });
    }
    workers.for_spans(subtrees, 1, [&](size_t i, size_t) { build(subtrees + i); });
    for (size_t node = subtrees - 1; node; --node) join_children(node);
  }

  // Calls visit(item) for all that may be within the squared distance `bound`, which it may lower.
  // It climbs from the cursor, where most siblings are dismissed by one well-predicted branch.
  template <class Visit>
  void search(Vec3 query, const float& bound, Cursor& cursor, const Visit& visit) const {
    float closest = kFar;
    const auto descend = [&](size_t top) {
      Branch stack[32];
      int waiting = 0;
      for (Branch at = branch(top, query);; at = stack[--waiting]) {
        while (at.distance < bound && at.node < leaves_) {
          const Branch left = branch(2 * at.node, query), right = branch(2 * at.node + 1, query);
          const bool left_first = left.distance <= right.distance;
          stack[waiting] = left_first ? right : left;
          waiting += stack[waiting].distance < bound;
          at = left_first ? left : right;
        }
        if (at.distance < bound) {
          if (at.distance < closest) closest = at.distance, cursor.leaf = at.node - leaves_;
          const auto [begin, end] = items_under(at.node);
          for (size_t i = begin; i < end; ++i) visit(items_[i]);
        }
        if (!waiting) return;
      }
    };
    const size_t start = leaves_ + cursor.leaf;
    descend(start);
    for (size_t node = start; node > 1; node /= 2) descend(node ^ 1);
  }

  const Item& front() const { return items_.front(); }
  size_t size() const { return items_.size(); }

 private:
  struct Branch {
    uint32_t node;
    float distance;
  };

  Branch branch(size_t node, Vec3 query) const {
    return {uint32_t(node), boxes_[node].squared_distance(query)};
  }

  // The nodes of a level share the items evenly.
  std::pair<size_t, size_t> items_under(size_t node) const {
    const int level = int(std::bit_width(node)) - 1;
    const uint64_t place = node - (size_t{1} << level), count = items_.size();
    return {place * count >> level, (place + 1) * count >> level};
  }

  void halve(size_t node) {
    const auto [begin, end] = items_under(node);
    Box box;
    for (size_t i = begin; i < end; ++i) box = box.joined({items_[i].center(), items_[i].center()});
    const Vec3 sides = box.high - box.low;
    const int axis = sides.x >= std::max(sides.y, sides.z) ? 0 : sides.y >= sides.z ? 1 : 2;
    Item* items = items_.data();
    std::nth_element(
        items + begin, items + items_under(2 * node).second, items + end,
        [=](const Item& a, const Item& b) { return a.center()[axis] < b.center()[axis]; });
  }

  void build(size_t node) {
    if (node >= leaves_) {
      const auto [begin, end] = items_under(node);
      for (size_t i = begin; i < end; ++i) boxes_[node] = boxes_[node].joined(items_[i].box());
      return;
    }
    halve(node);
    build(2 * node);
    build(2 * node + 1);
    join_children(node);
  }

  void join_children(size_t node) { boxes_[node] = boxes_[2 * node].joined(boxes_[2 * node + 1]); }

  std::vector<Item> items_;
  size_t leaves_;
  std::vector<Box> boxes_;  // node n has the children 2n and 2n + 1
};

}  // namespace gpu_codec::tracking
