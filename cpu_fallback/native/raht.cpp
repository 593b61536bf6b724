#include "cpu_fallback/native/raht.hpp"

namespace gpu_codec {

const std::array<std::array<Butterfly, 64>, 64> kLightButterflies = [] {
  std::array<std::array<Butterfly, 64>, 64> table{};
  for (int left = 0; left < 64; ++left) {
    for (int right = 0; right < 64; ++right) table[left][right] = join_spans(left, right);
  }
  return table;
}();

std::unique_ptr<AnySignalCoder<MotionSignal>> make_motion_coder(Workers& workers,
                                                                const Tree& tree) {
  if (auto wide = workers.uses_avx2() ? make_avx2_motion_coder(workers, tree) : nullptr)
    return wide;
  return std::make_unique<SignalCoder<MotionSignal, OneBlock<Lanes<int64_t>>>>(workers, tree);
}

std::unique_ptr<AnySignalCoder<ColorSignal>> make_color_coder(Workers& workers, const Tree& tree) {
  if (auto wide = workers.uses_avx2() ? make_avx2_color_coder(workers, tree) : nullptr) return wide;
  return std::make_unique<SignalCoder<ColorSignal, OneBlock<ColorLanes>>>(workers, tree);
}

}  // namespace gpu_codec
