// A priority queue that tells costs apart only to a few percent. Items of about the same cost leave
// in the order that they came, so a pass over a surface stays in the cache, unlike with a heap.
#pragma once

#include <bit>
#include <cstdint>
#include <map>
#include <vector>

namespace gpu_codec::tracking {

template <class Item>
class RoughQueue {
 public:
  void push(float cost, const Item& item) {
    // The bits of positive floats rise as their logarithm does.
    const uint32_t rank = cost > 0 ? std::bit_cast<uint32_t>(cost) >> kIgnoredBits : 0;
    buckets_[rank].push_back(item);
  }

  // Calls take(item) for each, the cheapest first. It may push more.
  template <class Take>
  void drain(const Take& take) {
    while (!buckets_.empty()) {
      const auto cheapest = buckets_.extract(buckets_.begin());
      for (const Item& item : cheapest.mapped()) take(item);
    }
  }

 private:
  static constexpr int kIgnoredBits = 19;  // leaves 16 ranks to an octave

  std::map<uint32_t, std::vector<Item>> buckets_;
};

}  // namespace gpu_codec::tracking
