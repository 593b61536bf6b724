// How the connectivity coder spells integers.
#pragma once

#include <array>
#include <cstdint>

#include "gpu_codec/entropy/logit_model.hpp"
#include "gpu_codec/entropy/mesh.hpp"

namespace gpu_codec::mesh {

// An array of cells with any number of dimensions.
template <class T, size_t kFirst, size_t... kRest>
struct Table {
  using Type = std::array<typename Table<T, kRest...>::Type, kFirst>;
};
template <class T, size_t kLast>
struct Table<T, kLast> {
  using Type = std::array<T, kLast>;
};
template <size_t... kSizes>
using Tallies = typename Table<Tally, kSizes...>::Type;
template <size_t... kSizes>
using Cells = typename Table<Cell, kSizes...>::Type;

// About 4 log2(1 + value / 4): four steps an octave.
constexpr int log_level(uint32_t value) {
  const int octave = width_of(value + 4) - 3;
  return 4 * octave + static_cast<int>((value + 4) >> octave) - 4;
}

// 0, 1, -1, 2, -2... become 0, 1, 2, 3, 4...
constexpr uint32_t fold(int32_t value) { return value > 0 ? 2u * value - 1 : 0u - 2u * value; }
constexpr int32_t unfold(uint32_t folded) {
  const auto magnitude = static_cast<int32_t>((folded + 1) >> 1);
  return folded & 1 ? magnitude : -magnitude;
}

// A number below 2^31 of any likely size: its width in bits, then the bits below the highest.
class NumberModel {
 public:
  template <class Coder>
  uint32_t code(Coder& coder, uint32_t value) {
    int node = 1;
    for (int bit = 4; bit >= 0; --bit)
      node = 2 * node + widths_[node].code(coder, width_of(value) >> bit & 1);
    const int width = node - 32;
    if (width < 2) return width;
    const uint32_t top = 2 + second_bits_[width].code(coder, value >> (width - 2) & 1);
    return top << (width - 2) | code_raw_bits(coder, value, width - 2);
  }

 private:
  Tallies<32> widths_, second_bits_;
};

// One of `count` equally likely values, in a truncated binary code.
template <class Coder>
uint32_t code_uniform(Coder& coder, uint32_t value, uint32_t count) {
  const int bits = width_of(count) - 1;
  const uint32_t short_codes = (2u << bits) - count;
  const uint32_t head =
      code_raw_bits(coder, value < short_codes ? value : (value + short_codes) >> 1, bits);
  if (head < short_codes) return head;
  return 2 * head + code_raw_bits(coder, value + short_codes, 1) - short_codes;
}

inline int32_t checked_coordinate(int64_t coordinate, int depth) {
  if (coordinate >> depth) throw StreamError("a vertex lies outside the voxel grid");
  return static_cast<int32_t>(coordinate);
}

// A voxel with no better prediction than one other voxel.
class JumpModel {
 public:
  template <class Coder>
  Voxel code(Coder& coder, Voxel voxel, const Voxel& from, int depth) {
    for (int axis = 0; axis < 3; ++axis) {
      const int64_t step = unfold(axes_[axis].code(coder, fold(voxel[axis] - from[axis])));
      voxel[axis] = checked_coordinate(from[axis] + step, depth);
    }
    return voxel;
  }

 private:
  std::array<NumberModel, 3> axes_;
};

}  // namespace gpu_codec::mesh
