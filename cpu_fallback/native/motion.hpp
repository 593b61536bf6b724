// Motion: each vertex's displacement from the center of its voxel in the key pose.
#pragma once

#include "cpu_fallback/native/signal.hpp"
#include "cpu_fallback/native/voxelize.hpp"

namespace gpu_codec {

class MotionCoder {
 public:
  // Leaf v holds the vertices order[starts[v]] to order[starts[v + 1] - 1].
  MotionCoder(Workers& workers, const Tree& tree, std::span<const int32_t> starts,
              std::span<const int32_t> order, std::span<const int32_t> key_voxels,
              const Grid& grid);

  size_t vertices() const { return order_.size(); }

  // Takes a frame's vertices. Returns false if one is not finite, or is too far away.
  template <class Real>
  bool displace(const Real* positions);

  // Code and probe the frame last taken. `may_rest` is KeyPose's, in interface.py.
  Symbols encode(const Quantizer& quantizer, bool may_rest);
  int64_t parting_error(const Voxels& samples, const int32_t* faces, int upsample,
                        const uint8_t* colors);

  template <class Real>
  void decode(const SymbolsView& symbols, const int32_t* steps, Real* positions);

 private:
  using Wide = Lanes<int64_t>;

  // A color voxel's first and last sample, and how many it has.
  struct Probe {
    int32_t first, last, count;
  };

  Workers& workers_;
  std::vector<int32_t> starts_, order_, key_voxels_;
  Grid grid_;
  Buffer<Row> displacements_;
  std::vector<Probe> probes_;
  bool has_probes_ = false;
  std::unique_ptr<AnySignalCoder<MotionSignal>> signal_;
  Buffer<int32_t> seat_of_vertex_;
};

}  // namespace gpu_codec
