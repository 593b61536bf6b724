// The contexts of the occupancy coder: each is a choice of bits from what lies around a node.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace gpu_codec::octree {

// What is known around a node, a byte at a time:
//   0-2   the children of the neighbors at -x, -y and -z
//   3-6   low six bits: which face neighbors exist, for the node and those at +x, +y and +z
//   3-5   high two bits: the children that touch it across its -x-y, -x-z and -y-z edges
using Surroundings = std::array<uint8_t, 7>;

// Three masks for each child. A mask's lowest byte selects from the node's earlier children, and
// the rest from its surroundings.
using Masks = std::array<uint64_t, 8 * 3>;

// These came from a greedy search, which flipped one bit at a time while a mix of scans shrank.
// clang-format off
constexpr Masks kCoreMasks = {
    0x0000803F08001000, 0x00400051A20D2000, 0x0000400002C4F100,
    0x0500203F00805000, 0x000000A50008AA01, 0x20200000028F2001,
    0x0011003F00000003, 0x002088118800C400, 0x000040400A057003,
    0x0820003B00000007, 0x030320290000CC04, 0x00000044000AE203,
    0x1000103782000003, 0x0000001428C0100F, 0x00802C0220D40100,
    0x0000343B0000000B, 0x0600202600E00010, 0x0000000000CA201F,
    0x0006083B0000001C, 0x00001012A8400034, 0x001000000800503F,
    0x0200003B8000800C, 0x0A22282A00800060, 0x000000000004107F,
};
constexpr Masks kExtraMasks = {
    0x0000400121001300, 0x0000003500080000, 0x0040000802050000,
    0x00000080001EA201, 0x0400003D01000001, 0x0000002002082000,
    0x080000040B050003, 0x0010001802000001, 0x000081100400C000,
    0x0000002008080006, 0x0001000900008004, 0x090000000000F803,
    0x020000010200100F, 0x0000001E00000001, 0x0280000020500000,
    0x000000022200401F, 0x0200003C80000010, 0x0000000600800202,
    0x010000200080003F, 0x0002281A48000000, 0x0000000220104414,
    0x0000000200000028, 0x0022003000000040, 0x0E0000200080002E,
};
// clang-format on

// The number of contexts that the masks have between them.
constexpr size_t context_count(const Masks& masks) {
  size_t count = 0;
  for (const uint64_t mask : masks) count += size_t{1} << std::popcount(mask);
  return count;
}

// Packs the bits that each mask selects into a context number. Every byte adds its share from a
// table, for all the masks at once, in a loop that any compiler turns into a few vector sums.
class Views {
 public:
  using Contexts = std::array<uint16_t, Masks().size()>;

  explicit Views(const Masks& masks) {
    size_t first = 0;
    for (size_t view = 0; view < masks.size(); ++view) {
      for (int byte = 0; byte < 8; ++byte) {
        for (uint64_t value = 0; value < 256; ++value) {
          const size_t share = pack(value << 8 * byte, masks[view]) + (byte == 1 ? first : 0);
          (byte ? shares_[byte - 1][value][view] : earlier_shares_[view][value]) =
              static_cast<uint16_t>(share);
        }
      }
      first += size_t{1} << std::popcount(masks[view]);
    }
  }

  // The contexts of a node none of whose earlier children is occupied.
  Contexts look(const Surroundings& around) const {
    Contexts sums;
    for (size_t view = 0; view < sums.size(); ++view) {
      uint16_t sum = 0;
      for (size_t byte = 0; byte < around.size(); ++byte) sum += shares_[byte][around[byte]][view];
      sums[view] = sum;
    }
    return sums;
  }

  size_t context(const Contexts& seen, int view, size_t earlier_children) const {
    return size_t{seen[view]} + earlier_shares_[view][earlier_children];
  }

 private:
  static size_t pack(uint64_t bits, uint64_t mask) {
    size_t packed = 0;
    for (int place = 0; mask; mask &= mask - 1, ++place)
      packed |= static_cast<size_t>(bits >> std::countr_zero(mask) & 1) << place;
    return packed;
  }

  alignas(16) std::array<std::array<Contexts, 256>, Surroundings().size()> shares_;
  std::array<std::array<uint16_t, 256>, Masks().size()> earlier_shares_;
};

template <const Masks& kMasks>
const Views& views_of() {
  static_assert(context_count(kMasks) <= 1 << 16);
  static const Views views(kMasks);
  return views;
}

}  // namespace gpu_codec::octree
