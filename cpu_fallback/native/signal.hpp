// What motion and color ask of the transform, whatever instructions it was compiled for.
#pragma once

#include "cpu_fallback/native/tree.hpp"
#include "cuda_kernels/arithmetic/predict.h"
#include "cuda_kernels/arithmetic/raht.h"

namespace gpu_codec {

// The rows of integers that are not all zero, by rising node, and each level's blend.
struct Symbols {
  std::vector<int32_t> nodes;
  std::vector<int32_t> values;
  std::vector<uint8_t> blends;

  void add(int32_t node, const int32_t* integers) {
    nodes.push_back(node);
    for (int c = 0; c < 3; ++c) values.push_back(integers[c]);
  }
};

struct SymbolsView {
  std::span<const int32_t> nodes;
  const int32_t* values;
  const uint8_t* blends;

  Row row(size_t i) const { return {{values[3 * i], values[3 * i + 1], values[3 * i + 2], 0}}; }
};

// A decoded leaf: a displacement, or a color's red, green and blue bytes in a word.
template <class Signal>
using Leaf = std::conditional_t<std::is_same_v<Signal, ColorSignal>, uint32_t, Row>;

// Writes the true means of a run of leaves, given the first one's number. Several threads call it.
using Fill = std::function<void(int32_t, std::span<Row>)>;

// Codes one signal on one tree, over the frames of one group, in one direction.
template <class Signal>
class AnySignalCoder {
 public:
  virtual ~AnySignalCoder() = default;
  virtual Symbols encode(const Quantizer& quantizer, const Fill& fill) = 0;

  // The leaves last until the next call. They are in the coder's own order: see `seat_leaves`.
  virtual const Leaf<Signal>* decode(const SymbolsView& symbols, const int32_t* steps) = 0;
  virtual Buffer<int32_t> seat_leaves() const = 0;
};

std::unique_ptr<AnySignalCoder<MotionSignal>> make_motion_coder(Workers& workers, const Tree& tree);
std::unique_ptr<AnySignalCoder<ColorSignal>> make_color_coder(Workers& workers, const Tree& tree);

}  // namespace gpu_codec
