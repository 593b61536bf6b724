// The signal coder's kernels, for color and for motion. raht.cuh has what they do.
#include "raht.cuh"

using namespace gpu_codec;

using Narrow = Lanes<int32_t>;
using Wide = Lanes<int64_t>;

KERNEL average_color_levels(const __grid_constant__ Tree tree, Levels levels, Row* targets) {
  average_levels<Narrow>(tree, levels, targets);
}

KERNEL average_motion_levels(const __grid_constant__ Tree tree, Levels levels, Row* targets) {
  average_levels<Wide>(tree, levels, targets);
}

KERNEL sum_color_blends(const __grid_constant__ Tree tree, History history, Analysis analysis) {
  sum_blends<ColorSignal, Narrow>(tree, history, analysis);
}

KERNEL sum_motion_blends(const __grid_constant__ Tree tree, History history, Analysis analysis) {
  sum_blends<MotionSignal, Wide>(tree, history, analysis);
}

LEAN_KERNEL encode_color_levels(const __grid_constant__ Tree tree, Levels levels, History history,
                                Analysis analysis, Quantizer quantizer) {
  encode_levels<ColorSignal, Narrow>(tree, levels, history, analysis, quantizer);
}

KERNEL encode_motion_levels(const __grid_constant__ Tree tree, Levels levels, History history,
                            Analysis analysis, Quantizer quantizer) {
  encode_levels<MotionSignal, Wide>(tree, levels, history, analysis, quantizer);
}

KERNEL decode_color_levels(const __grid_constant__ Tree tree, Levels levels, History history,
                           const __grid_constant__ Symbols symbols) {
  decode_levels<ColorSignal, Narrow>(tree, levels, history, symbols);
}

KERNEL decode_motion_levels(const __grid_constant__ Tree tree, Levels levels, History history,
                            const __grid_constant__ Symbols symbols) {
  decode_levels<MotionSignal, Wide>(tree, levels, history, symbols);
}

// Compaction, once the tiles' counts have been scanned. A thread takes one entry of `senders`.
KERNEL gather_nonzeros(const __grid_constant__ Tree tree, Analysis analysis) {
  const int32_t tile_start = analysis.tile_counts[blockIdx.x];
  if (analysis.tile_counts[blockIdx.x + 1] == tile_start) return;
  const int32_t block = thread_index() - 1;
  const uint32_t senders = block < tree.blocks() ? analysis.senders[block + 1] : 0;
  const int32_t before = tile_start + tile_scan(count_bits(senders)).before;
  Nonzero* out = analysis.report->nonzeros(analysis.slot) + before;
  for (uint32_t left = senders; left; left &= left - 1) {
    const int32_t node = (block < 0 ? 0 : tree.first_child[block]) + __ffs(left) - 1;
    const Row integers = analysis.targets[node];
    *out++ = {node, {integers.channel[0], integers.channel[1], integers.channel[2]}};
  }
}
