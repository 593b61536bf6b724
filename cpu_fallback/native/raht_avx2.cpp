// The one file that is compiled for AVX2. It is linked last, so that wherever it shares an inline
// function with another file the plain version is kept. It must have no static initializer.
#include "cpu_fallback/native/raht.hpp"

namespace gpu_codec {

#ifdef __AVX2__
std::unique_ptr<AnySignalCoder<MotionSignal>> make_avx2_motion_coder(Workers& workers,
                                                                     const Tree& tree) {
  return std::make_unique<SignalCoder<MotionSignal, FourBlocks>>(workers, tree);
}

std::unique_ptr<AnySignalCoder<ColorSignal>> make_avx2_color_coder(Workers& workers,
                                                                   const Tree& tree) {
  return std::make_unique<SignalCoder<ColorSignal, EightBlocks>>(workers, tree);
}
#else
std::unique_ptr<AnySignalCoder<MotionSignal>> make_avx2_motion_coder(Workers&, const Tree&) {
  return nullptr;
}
std::unique_ptr<AnySignalCoder<ColorSignal>> make_avx2_color_coder(Workers&, const Tree&) {
  return nullptr;
}
#endif

}  // namespace gpu_codec
