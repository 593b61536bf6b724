// Kernels that test the test tools: sound ones first, then ones with a planted fault.
#include "warp_sum.cuh"

struct Scaled {
  const int32_t* values;
  int32_t count, factor;
};

extern "C" __global__ void scale(Scaled input, int32_t* output) {
  int32_t i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i < input.count) output[i] = input.values[i] * input.factor;
}

extern "C" __global__ void __launch_bounds__(256)
    block_running_sums(const int64_t* values, int64_t* sums, uint64_t* total) {
  __shared__ int64_t warp_sums[8];
  int32_t i = blockIdx.x * blockDim.x + threadIdx.x;
  int64_t sum = warp_running_sum(values[i]);
  if (threadIdx.x % 32 == 31) warp_sums[threadIdx.x / 32] = sum;
  __syncthreads();
  for (unsigned warp = 0; warp < threadIdx.x / 32; ++warp) sum += warp_sums[warp];
  sums[i] = sum;
  if (threadIdx.x == blockDim.x - 1) atomicAdd(total, uint64_t(sum));
}

extern "C" __global__ void vote_on_odd_lanes(int32_t count, uint32_t* ballots, int32_t* votes) {
  if (int32_t(threadIdx.x) >= count) return;
  ballots[threadIdx.x] = __ballot_sync(kWholeWarp, threadIdx.x % 2);
  votes[threadIdx.x] = __syncthreads_count(threadIdx.x % 2);
}

extern "C" __global__ void write_at(int32_t* output, int32_t index) { output[index] = 1; }

extern "C" __global__ void divergent_barrier(int32_t* output) {
  if (threadIdx.x < 16) {
    __syncthreads();
    output[0] = 1;
  } else {
    output[0] = 2;
    __syncthreads();
  }
}

extern "C" __global__ void divergent_shuffle(int32_t* output) {
  if (threadIdx.x < 16) output[0] = __shfl_sync(kWholeWarp, 1, 0);
  __syncthreads();
}

extern "C" __global__ void broadcast_without_barrier(int32_t* output) {
  __shared__ int32_t value;
  if (threadIdx.x == 0) value = 7;
  output[blockIdx.x * blockDim.x + threadIdx.x] = value;
}
