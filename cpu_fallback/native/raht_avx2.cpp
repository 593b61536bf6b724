// The one file that is compiled for AVX2. It is linked last, so that wherever it shares an inline
// function with another file the plain version is kept. It must have no static initializer.
#include "cpu_fallback/native/raht.hpp"

namespace gpu_codec {

#ifdef __AVX2__
std::unique_ptr<AnySignalCoder> make_avx2_coder(Workers& workers, const Tree& tree,
                                                bool is_motion) {
  if (is_motion) return std::make_unique<SignalCoder<MotionSignal, FourBlocks>>(workers, tree);
  return std::make_unique<SignalCoder<ColorSignal, EightBlocks>>(workers, tree);
}
#else
std::unique_ptr<AnySignalCoder> make_avx2_coder(Workers&, const Tree&, bool) { return nullptr; }
#endif

}  // namespace gpu_codec
