// The two models that code an octree node's occupancy byte, a child at a time.
#pragma once

#include <algorithm>
#include <utility>

#include "gpu_codec/entropy/logit_model.hpp"
#include "gpu_codec/entropy/occupancy_views.hpp"

namespace gpu_codec::octree {

// The model of large levels, where the time goes: three cells for a bit.
struct QuickModel {
  // `done` is the number of nodes of this slice that have been coded.
  template <class Coder>
  GPU_CODEC_ALWAYS_INLINE uint32_t code(Coder& coder, uint32_t byte, const Surroundings& around,
                                        uint32_t done) {
    return code(coder, byte, views.look(around), falling_rate(110, 250, done / 32),
                std::make_integer_sequence<int, 7>{});
  }

  const Views& views = views_of<kCoreMasks>();
  std::array<Cell, context_count(kCoreMasks)> cells{};

 private:
  template <class Coder, int... kChild>
  GPU_CODEC_ALWAYS_INLINE uint32_t code(Coder& coder, uint32_t byte, const Views::Contexts& seen,
                                        int rate, std::integer_sequence<int, kChild...>) {
    uint32_t coded = 0;
    ((coded |= code_child(coder, byte, seen, rate, kChild, coded)), ...);
    return coded ? coded | code_child(coder, byte, seen, rate, 7, coded) : 0x80;
  }

  template <class Coder>
  GPU_CODEC_ALWAYS_INLINE uint32_t code_child(Coder& coder, uint32_t byte,
                                              const Views::Contexts& seen, int rate, int child,
                                              uint32_t earlier) {
    return code_bit(coder, byte >> child & 1, rate, cells[views.context(seen, 3 * child, earlier)],
                    cells[views.context(seen, 3 * child + 1, earlier)],
                    cells[views.context(seen, 3 * child + 2, earlier)])
           << child;
  }
};

// The model of small levels, which must learn from few bits. It adds three narrower contexts to a
// quick model's, and each cell slows down as it is used.
class ThoroughModel {
 public:
  explicit ThoroughModel(QuickModel& core) : core_(core) {}

  template <class Coder>
  uint32_t code(Coder& coder, uint32_t byte, const Surroundings& around, uint32_t done) {
    if (done == 0) start_level();
    const Views::Contexts core_seen = core_.views.look(around), seen = views_.look(around);
    uint32_t coded = 0;
    for (int child = 0; child < 8; ++child) {
      if (child == 7 && coded == 0) return 0x80;
      std::array<size_t, 3> core, extra;
      int sum = 0;
      for (int i = 0; i < 3; ++i) {
        core[i] = core_.views.context(core_seen, 3 * child + i, coded);
        extra[i] = views_.context(seen, 3 * child + i, coded);
        sum += core_.cells[core[i]] + cells_[extra[i]];
      }
      const int probability = probability_of_logit(sum);
      const bool bit = coder.code(byte >> child & 1, probability);
      const int error = (bit << kProbabilityBits) - probability;
      for (int i = 0; i < 3; ++i) {
        learn(core_.cells[core[i]], core_uses_[core[i]], error);
        learn(cells_[extra[i]], uses_[extra[i]], error);
      }
      coded |= bit << child;
    }
    return coded;
  }

 private:
  static constexpr auto kRates = [] {
    std::array<int16_t, 256> rates{};
    for (int uses = 0; uses < 256; ++uses)
      rates[uses] = static_cast<int16_t>(24 + 8000 / (uses + 16));
    return rates;
  }();

  static void learn(Cell& cell, uint8_t& uses, int error) {
    cell = static_cast<Cell>(cell + cell_step(error, kRates[uses]));
    uses += uses < 255;
  }

  // Each level has statistics of its own, so the cells speed up again.
  void start_level() {
    for (uint8_t& uses : core_uses_) uses = std::min<uint8_t>(uses, 8);
    for (uint8_t& uses : uses_) uses = std::min<uint8_t>(uses, 8);
  }

  QuickModel& core_;
  const Views& views_ = views_of<kExtraMasks>();
  std::array<Cell, context_count(kExtraMasks)> cells_{};
  std::array<uint8_t, context_count(kCoreMasks)> core_uses_{};
  std::array<uint8_t, context_count(kExtraMasks)> uses_{};
};

}  // namespace gpu_codec::octree
