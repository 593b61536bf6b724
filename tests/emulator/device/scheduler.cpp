// Runs a grid, one block after another. A thread runs until it returns or has to wait; one that
// waits keeps its stack, and the threads that have not started go on with a fresh one.
#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <numeric>

#include "device.hpp"

namespace emulator {

Block block;
Lane lanes[1024];
unsigned barrier_votes;

namespace {

constexpr unsigned kMaxThreads = 1024, kWarpSize = 32;
constexpr size_t kStackSize = 256 << 10, kPageSize = 4096;

enum class Order { kForward, kReverse, kShuffled };

// A stack of fixed capacity, without std::vector's checks on the hot path.
template <class T>
struct Pile {
  T items[kMaxThreads];
  unsigned size = 0;
  void push(T item) { items[size++] = item; }
  T pop() { return items[--size]; }
};

struct Warp {
  unsigned at_barrier, at_exchange;  // a bit per lane
};

struct Barrier {
  const char* file;  // null while nobody waits
  int line;
  unsigned votes;
};

Order order = Order::kForward;
uint64_t random_state = 0;

const Kernel* running_kernel;
void** running_arguments;
std::string fault;

unsigned thread_count;
ThreadId ids[kMaxThreads], start_order[kMaxThreads];
Context contexts[kMaxThreads], host_context, fresh_context;
Warp warps[kMaxThreads / kWarpSize];
Barrier barrier;
// Last in, first out: a warp gets as far ahead of the others as it can, which exposes races.
Pile<unsigned> runnable;
Pile<char*> all_stacks, idle_stacks;

template <class T>
void put_in_order(T* items, size_t count) {
  if (order == Order::kReverse) std::reverse(items, items + count);
  if (order != Order::kShuffled) return;
  for (; count > 1; --count) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    std::swap(items[count - 1], items[(random_state >> 32) * count >> 32]);
  }
}

unsigned lowest(unsigned bits) { return __builtin_ctz(bits); }

void wake(unsigned warp, unsigned members) {
  for (unsigned lane; members != 0; members ^= 1u << lane) {
    lane = 31 - __builtin_clz(members);
    runnable.push(warp * kWarpSize + lane);
  }
}

// Completes the warp operation with this mask, if all in it that have not `exited` wait there.
bool complete_exchange(unsigned warp, unsigned mask, unsigned exited) {
  unsigned members = mask & ~exited, ballot = 0;
  if (members & ~warps[warp].at_exchange) return false;
  Lane* lane = &lanes[warp * kWarpSize];
  for (unsigned rest = members; rest != 0; rest &= rest - 1) {
    if (lane[lowest(rest)].mask != mask) return false;
    if (lane[lowest(rest)].offered != 0) ballot |= rest & -rest;
  }
  for (unsigned rest = members; rest != 0; rest &= rest - 1) {
    Lane& own = lane[lowest(rest)];
    bool defined = members >> own.source & 1;
    own.received = defined ? lane[own.source].offered : kGarbage * 0x0101010101010101u;
    own.ballot = ballot;
  }
  warps[warp].at_exchange &= ~members;
  unsigned first = runnable.size;
  wake(warp, members);
  put_in_order(runnable.items + first, runnable.size - first);
  return true;
}

// Called when no thread can run, so that every thread that is not waiting has exited.
void wake_waiting_threads() {
  unsigned warp_count = (thread_count + kWarpSize - 1) / kWarpSize;
  bool exchange_pending = false;
  for (unsigned warp = 0; warp < warp_count; ++warp) {
    unsigned exited = ~(warps[warp].at_barrier | warps[warp].at_exchange);
    for (unsigned rest = warps[warp].at_exchange; rest != 0; rest &= rest - 1) {
      if (complete_exchange(warp, lanes[warp * kWarpSize + lowest(rest)].mask, exited)) return;
      exchange_pending = true;
    }
  }
  if (exchange_pending) {
    fault = "a warp operation waits for a lane of its mask that never comes";
    return;
  }
  for (unsigned warp = warp_count; warp-- > 0;) {
    wake(warp, warps[warp].at_barrier);
    warps[warp].at_barrier = 0;
  }
  put_in_order(runnable.items, runnable.size);
  barrier_votes = barrier.votes;
  barrier = {};
}

char* map_stack() {
  void* bottom =
      mmap(nullptr, kStackSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (bottom == MAP_FAILED || mprotect(bottom, kPageSize, PROT_NONE) != 0) std::abort();
  // Tops at the same offset in their pages would compete for a few sets of the CPU's cache.
  char* top = static_cast<char*>(bottom) + kStackSize - all_stacks.size * 192 % kPageSize;
  all_stacks.push(top);
  return top;
}

void start_threads();

Context* choose_next() {
  if (runnable.size == 0) {
    if (block.unstarted != block.unstarted_end) {
      if (idle_stacks.size == 0) idle_stacks.push(map_stack());
      // A function expects to find a return address on its stack.
      char* stack = idle_stacks.items[idle_stacks.size - 1] - sizeof(void*);
      fresh_context = {stack, nullptr, reinterpret_cast<void*>(start_threads)};
      return &fresh_context;
    }
    wake_waiting_threads();
    if (runnable.size == 0) return &host_context;
  }
  block.thread = ids[runnable.pop()];
  return &contexts[block.thread.rank];
}

void start_threads() {
  char* stack = idle_stacks.pop();
  running_kernel->run_unstarted_threads(running_arguments);
  idle_stacks.push(stack);
  static Context discarded;
  hand_over({&discarded, choose_next()});
}

[[gnu::cold]] Handover abandon_block(std::string reason) {
  fault = std::move(reason);
  return {&contexts[block.thread.rank], &host_context};
}

[[gnu::cold, gnu::noinline]] Handover report_divergence(const char* file, int line) {
  return abandon_block("threads wait at different barriers, " + std::string(barrier.file) + ":" +
                       std::to_string(barrier.line) + " and " + file + ":" + std::to_string(line));
}

void forget_abandoned_threads() {
  std::fill(std::begin(warps), std::end(warps), Warp{});
  barrier = {};
  runnable.size = 0;
  idle_stacks = all_stacks;
  if (!__asan_unpoison_memory_region) return;
  for (unsigned i = 0; i < all_stacks.size; ++i) {
    __asan_unpoison_memory_region(all_stacks.items[i] - kStackSize / 2, kStackSize / 2);
  }
}

uint3 unflatten(size_t rank, uint3 size) {
  return {unsigned(rank % size.x), unsigned(rank / size.x % size.y),
          unsigned(rank / size.x / size.y)};
}

}  // namespace

Handover wait_for_block(const char* file, int line, bool predicate) {
  if (!barrier.file) barrier = {file, line, 0};
  if (barrier.file != file || barrier.line != line) return report_divergence(file, line);
  unsigned rank = block.thread.rank;
  barrier.votes += predicate;
  warps[rank / kWarpSize].at_barrier |= 1u << rank % kWarpSize;
  return {&contexts[rank], choose_next()};
}

Handover wait_for_warp() {
  unsigned rank = block.thread.rank, mask = lanes[rank].mask, own = 1u << rank % kWarpSize;
  if (!(mask & own)) return abandon_block("a lane is not in the mask of its own warp operation");
  unsigned arrived = warps[rank / kWarpSize].at_exchange |= own;
  if ((mask & ~arrived) == 0) complete_exchange(rank / kWarpSize, mask, 0);
  return {&contexts[rank], choose_next()};
}

std::string run_grid(const Kernel& kernel, void** arguments, uint3 grid_size, uint3 block_size,
                     const std::vector<Span>& shared_variables) {
  running_kernel = &kernel;
  running_arguments = arguments;
  block.grid_size = grid_size;
  block.size = block_size;
  thread_count = block_size.x * block_size.y * block_size.z;
  for (unsigned rank = 0; rank < thread_count; ++rank) {
    start_order[rank] = ids[rank] = {unflatten(rank, block_size), rank};
  }
  put_in_order(start_order, thread_count);
  std::vector<size_t> block_ranks(size_t(grid_size.x) * grid_size.y * grid_size.z);
  std::iota(block_ranks.begin(), block_ranks.end(), 0);
  put_in_order(block_ranks.data(), block_ranks.size());

  fault.clear();
  for (size_t rank : block_ranks) {
    for (Span variable : shared_variables) std::memset(variable.start, kGarbage, variable.size);
    block.index = unflatten(rank, grid_size);
    block.unstarted = start_order;
    block.unstarted_end = start_order + thread_count;
    hand_over({&host_context, choose_next()});
    if (!fault.empty()) {
      forget_abandoned_threads();
      return "in block " + std::to_string(rank) + ", " + fault;
    }
  }
  return "";
}

// Returns the order that held before.
EXPORT Order emulator_set_order(Order wanted, uint64_t seed) {
  std::lock_guard lock(device_mutex);
  random_state = seed;
  std::swap(order, wanted);
  return wanted;
}

}  // namespace emulator
