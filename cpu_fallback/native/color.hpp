// Color: samples averaged into voxels, coded, and spread back over the samples.
#pragma once

#include "cpu_fallback/native/signal.hpp"
#include "cpu_fallback/native/voxelize.hpp"

namespace gpu_codec {

class ColorCoder {
 public:
  // With no `voxels`, it only decodes, to one color for each leaf.
  ColorCoder(Workers& workers, const Tree& tree, const Voxels* voxels);

  // `colors` holds three bytes for each item.
  Symbols encode(const uint8_t* colors, const Quantizer& quantizer);
  void decode(const SymbolsView& symbols, const int32_t* steps, uint8_t* colors);

 private:
  Workers& workers_;
  const Voxels* voxels_;
  std::unique_ptr<AnySignalCoder<ColorSignal>> signal_;
  Buffer<int32_t> seat_of_item_;
};

}  // namespace gpu_codec
