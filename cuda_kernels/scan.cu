// The middle step of every compaction: from each tile's count to where its output starts.
#include "scan.cuh"

using namespace gpu_codec;

// One tile for each row, which it replaces with its exclusive running sums.
KERNEL scan_rows(int32_t* rows, int32_t length, int32_t* totals) {
  int32_t* const row = rows + int64_t(blockIdx.x) * length;
  int32_t carried = 0;
  for (int32_t start = 0; start < length; start += kThreads) {
    const int32_t i = start + threadIdx.x;
    const Scan scan = tile_scan(i < length ? row[i] : 0);
    if (i < length) row[i] = carried + scan.before;
    carried += scan.total;
  }
  if (threadIdx.x == 0) totals[blockIdx.x] = carried;
}
