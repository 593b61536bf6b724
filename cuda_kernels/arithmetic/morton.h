// Morton codes of up to 20 levels: x highest, z lowest.
#pragma once

#include "lanes.h"

namespace gpu_codec {

// Moves bit k to bit 3k.
ELEMENT constexpr uint64_t spread_bits(uint64_t bits) {
  bits = (bits | bits << 32) & 0x001F00000000FFFF;
  bits = (bits | bits << 16) & 0x001F0000FF0000FF;
  bits = (bits | bits << 8) & 0x100F00F00F00F00F;
  bits = (bits | bits << 4) & 0x10C30C30C30C30C3;
  return (bits | bits << 2) & 0x1249249249249249;
}

ELEMENT int64_t morton_code(int32_t x, int32_t y, int32_t z) {
  return int64_t(spread_bits(x) << 2 | spread_bits(y) << 1 | spread_bits(z));
}

ELEMENT int32_t morton_coordinate(int64_t code, int axis) {
  uint64_t bits = uint64_t(code) >> (2 - axis) & 0x1249249249249249;
  bits = (bits | bits >> 2) & 0x10C30C30C30C30C3;
  bits = (bits | bits >> 4) & 0x100F00F00F00F00F;
  bits = (bits | bits >> 8) & 0x001F0000FF0000FF;
  bits = (bits | bits >> 16) & 0x001F00000000FFFF;
  return int32_t((bits | bits >> 32) & 0x1FFFFF);
}

}  // namespace gpu_codec
