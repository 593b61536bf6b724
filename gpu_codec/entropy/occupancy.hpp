// Lossless coding of an octree's occupancy bytes. See docs/format/occupancy.md.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "gpu_codec/entropy/range_coder.hpp"

namespace gpu_codec {

// The nodes of one level, in Morton order.
struct OctreeLevel {
  std::span<const uint8_t> occupancy;
  // Six per node: the index of the face neighbor at -x, +x, -y, +y, -z and +z, or the node's own.
  std::span<const int32_t> neighbors;
};

// The bytes do not depend on `threads`. Throws std::invalid_argument if a level is malformed.
std::vector<uint8_t> encode_occupancy(std::span<const OctreeLevel> levels, int threads);

// Its calls throw StreamError on damaged bytes, after which it is of no more use.
class OccupancyDecoder {
 public:
  OccupancyDecoder(std::span<const uint8_t> data, int threads);
  ~OccupancyDecoder();

  // One byte per node, none of them zero. Throws std::invalid_argument on an index out of range.
  std::vector<uint8_t> next_level(std::span<const int32_t> neighbors);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace gpu_codec
