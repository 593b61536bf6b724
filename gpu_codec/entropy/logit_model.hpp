// Adaptive probabilities from several contexts at once: online logistic regression.
//
// Each context selects one cell, and the cells' log-odds add up. Unlike one table over all the
// contexts together, this learns from few symbols, so a key frame needs no trained tables.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "gpu_codec/entropy/range_coder.hpp"

namespace gpu_codec {

struct Cell {
  int16_t logit = 0;  // log2 of the odds, in units of 2^-10
  uint16_t uses = 0;
};

namespace logit {

constexpr int kReach = 12 << 6;  // the table spans odds of 2^-12 to 2^12, at 64 entries an octave
constexpr int kCellLimit = 12 << 10;

// 65536 / (1 + 2^(-x/64)), built in integers so that every machine has the same table.
constexpr auto kProbability = [] {
  std::array<uint16_t, 2 * kReach + 1> table{};
  uint64_t odds_against = uint64_t{1} << 32;
  for (int x = 0; x <= kReach; ++x) {
    const uint64_t probability = (uint64_t{1} << 48) / ((uint64_t{1} << 32) + odds_against);
    table[kReach + x] = static_cast<uint16_t>(probability);
    table[kReach - x] = static_cast<uint16_t>(65536 - probability);
    odds_against = odds_against * 2124350982 >> 31;  // 2^(-1/64)
  }
  return table;
}();

// A cell moves fast while it is new, and settles as it is used.
constexpr int kSettled = 255;
constexpr auto kRate = [] {
  std::array<uint16_t, kSettled + 1> table{};
  for (int uses = 0; uses <= kSettled; ++uses)
    table[uses] = static_cast<uint16_t>(6144 / (uses + 16));
  return table;
}();

inline void learn(Cell& cell, int error) {
  const int moved = cell.logit + ((error * kRate[cell.uses] + (1 << 15)) >> 16);
  cell.logit = static_cast<int16_t>(std::clamp(moved, -kCellLimit, kCellLimit));
  cell.uses += cell.uses < kSettled;
}

}  // namespace logit

// Codes one bit at the odds that `cells` give together, and teaches them the outcome.
template <class Coder, class... Cells>
inline bool code_bit(Coder& coder, bool bit, Cells&... cells) {
  const int sum = std::clamp((cells.logit + ...) >> 4, -logit::kReach, logit::kReach);
  const int probability = logit::kProbability[sum + logit::kReach];
  bit = coder.code(bit, probability);
  const int error = (bit << kProbabilityBits) - probability;
  (logit::learn(cells, error), ...);
  return bit;
}

}  // namespace gpu_codec
