#include "cpu_fallback/native/raht.hpp"

namespace gpu_codec {

const std::array<std::array<Butterfly, 64>, 64> kLightButterflies = [] {
  std::array<std::array<Butterfly, 64>, 64> table{};
  for (int left = 0; left < 64; ++left) {
    for (int right = 0; right < 64; ++right) table[left][right] = join_spans(left, right);
  }
  return table;
}();

template <class Signal, class L>
static std::unique_ptr<AnySignalCoder> make_coder(Workers& workers, const Tree& tree) {
  constexpr bool kIsMotion = std::is_same_v<Signal, MotionSignal>;
  if (auto wide = workers.uses_avx2() ? make_avx2_coder(workers, tree, kIsMotion) : nullptr)
    return wide;
  return std::make_unique<SignalCoder<Signal, OneBlock<L>>>(workers, tree);
}

std::unique_ptr<AnySignalCoder> make_motion_coder(Workers& workers, const Tree& tree) {
  return make_coder<MotionSignal, Lanes<int64_t>>(workers, tree);
}

std::unique_ptr<AnySignalCoder> make_color_coder(Workers& workers, const Tree& tree) {
  return make_coder<ColorSignal, ColorLanes>(workers, tree);
}

}  // namespace gpu_codec
