// The `main` profile's coder for quantized coefficients.
//
// It walks down the octree, and enters only the blocks that are live: those with a nonzero in
// them or under them. So its time follows the nonzeros, not the tree. Contexts come from the tree's
// shape and from earlier symbols, never from a reconstructed value.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "gpu_codec/entropy/logit_model.hpp"

namespace gpu_codec {

// As TreeShape in cpu_fallback/interface.py.
struct TreeShape {
  std::span<const int32_t> level_starts;
  const int32_t* first_child;
  const uint8_t* occupancy;
  const int32_t* weights;
  const int32_t* neighbors;

  int depth() const { return int(level_starts.size()) - 2; }
  int32_t blocks() const { return level_starts[depth()]; }
  int32_t nodes() const { return level_starts.back(); }
};

// The rows that are not all zero, by rising node.
struct Coefficients {
  std::vector<int32_t> nodes;
  std::vector<int32_t> values;
  std::vector<uint8_t> blends;
};

// One slice's state over one group: it learns from each frame, so frames come in order.
class CoefficientCoder {
 public:
  // `channels` is 1 or 3. The tree's arrays must outlive the coder.
  CoefficientCoder(const TreeShape& tree, int channels);
  ~CoefficientCoder();

  std::vector<uint8_t> encode(Coefficients given);
  Coefficients decode(std::span<const uint8_t> bytes);

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace gpu_codec
