// The probability that a child of an octree node is occupied, given what lies around it.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "gpu_codec/entropy/light_model.hpp"

namespace gpu_codec::octree {

// All that is known around a node. From the lowest byte up:
//   0     its own children that have been coded
//   1-3   the children of the neighbors at -x, -y and -z
//   4-7   low six bits: which face neighbors exist, for the node and those at +x, +y and +z
//   4-6   high two bits: the children that touch it across its -x-y, -x-z and -y-z edges
using Surroundings = uint64_t;

constexpr int kCoreViews = 3, kAllViews = 6;

// For each child, the bits of the surroundings that each view sees. They were found by a greedy
// search, which flipped one bit at a time while a mix of dense and sparse scans grew smaller.
// clang-format off
constexpr Surroundings kViews[8][kAllViews] = {
    {0x0000803F08001000, 0x00400051A20D2000, 0x0000400002C4F100,
     0x0000400121001300, 0x0000003500080000, 0x0040000802050000},
    {0x0500203F00805000, 0x000000A50008AA01, 0x20200000028F2001,
     0x00000080001EA201, 0x0400003D01000001, 0x0000002002082000},
    {0x0011003F00000003, 0x002088118800C400, 0x000040400A057003,
     0x080000040B050003, 0x0010001802000001, 0x000081100400C000},
    {0x0820003B00000007, 0x030320290000CC04, 0x00000044000AE203,
     0x0000002008080006, 0x0001000900008004, 0x090000000000F803},
    {0x1000103782000003, 0x0000001428C0100F, 0x00802C0220D40100,
     0x020000010200100F, 0x0000001E00000001, 0x0280000020500000},
    {0x0000343B0000000B, 0x0600202600E00010, 0x0000000000CA201F,
     0x000000022200401F, 0x0200003C80000010, 0x0000000600800202},
    {0x0006083B0000001C, 0x00001012A8400034, 0x001000000800503F,
     0x010000200080003F, 0x0002281A48000000, 0x0000000220104414},
    {0x0200003B8000800C, 0x0A22282A00800060, 0x000000000004107F,
     0x0000000200000028, 0x0022003000000040, 0x0E0000200080002E},
};
// clang-format on

constexpr int kContextBits = 12;

// One entry for each child and context of a view.
template <class T>
using ViewTable = std::array<T, 8 << kContextBits>;

template <int kChild, int kView>
inline uint32_t context_of(Surroundings outside, uint32_t earlier_children) {
  constexpr Surroundings kSeen = kViews[kChild][kView];
  const auto hash =
      static_cast<uint32_t>((outside & kSeen) * 0x9E3779B97F4A7C15 >> (64 - kContextBits));
  // The children stay out of the product, which then need not wait for the bit before.
  return (kChild << kContextBits) + (hash ^ (earlier_children & kSeen & 0xFF));
}

// The model of large levels, where the time goes: three views, at one rate.
struct QuickModel {
  static constexpr int kRate = 240;

  template <int kChild, class Coder>
  bool code(Coder& coder, bool bit, Surroundings outside, uint32_t earlier) {
    return code_light_bit(coder, bit, kRate, cells[0][context_of<kChild, 0>(outside, earlier)],
                          cells[1][context_of<kChild, 1>(outside, earlier)],
                          cells[2][context_of<kChild, 2>(outside, earlier)]);
  }

  std::array<ViewTable<LightCell>, kCoreViews> cells{};
};

// The model of small levels, which must learn from few bits. It adds three narrower views to a
// quick model's, and each cell slows down as it is used.
class ThoroughModel {
 public:
  explicit ThoroughModel(QuickModel& core) : core_(core) {}

  // Each level has statistics of its own, so the cells speed up again.
  void start_level() {
    for (auto& view : uses_) {
      for (uint8_t& uses : view) uses = std::min<uint8_t>(uses, 8);
    }
  }

  template <int kChild, class Coder>
  bool code(Coder& coder, bool bit, Surroundings outside, uint32_t earlier) {
    return [&]<int... kView>(std::integer_sequence<int, kView...>) {
      const uint32_t contexts[] = {context_of<kChild, kView>(outside, earlier)...};
      const int probability = probability_of_logit((cells<kView>()[contexts[kView]] + ...));
      bit = coder.code(bit, probability);
      const int error = (bit << kProbabilityBits) - probability;
      (learn(cells<kView>()[contexts[kView]], uses_[kView][contexts[kView]], error), ...);
      return bit;
    }(std::make_integer_sequence<int, kAllViews>{});
  }

 private:
  static constexpr auto kRates = [] {
    std::array<int16_t, 256> rates{};
    for (int uses = 0; uses < 256; ++uses)
      rates[uses] = static_cast<int16_t>(24 + 8000 / (uses + 16));
    return rates;
  }();

  template <int kView>
  ViewTable<LightCell>& cells() {
    if constexpr (kView < kCoreViews)
      return core_.cells[kView];
    else
      return extra_[kView - kCoreViews];
  }

  static void learn(LightCell& cell, uint8_t& uses, int error) {
    cell = static_cast<LightCell>(cell + light_step(error, kRates[uses]));
    uses += uses < 255;
  }

  QuickModel& core_;
  std::array<ViewTable<LightCell>, kAllViews - kCoreViews> extra_{};
  std::array<ViewTable<uint8_t>, kAllViews> uses_{};
};

// A node's occupancy byte, child 0 first. It is never zero.
template <class Coder, class Model>
inline uint32_t code_children(Coder& coder, Model& model, uint32_t byte, Surroundings outside) {
  uint32_t coded = 0;
  [&]<int... kChild>(std::integer_sequence<int, kChild...>) {
    ((coded |= model.template code<kChild>(coder, byte >> kChild & 1, outside, coded) << kChild),
     ...);
  }(std::make_integer_sequence<int, 7>{});
  return coded | (coded == 0 || model.template code<7>(coder, byte >> 7, outside, coded)) << 7;
}

}  // namespace gpu_codec::octree
