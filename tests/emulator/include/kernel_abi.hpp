// What a compiled kernel and the emulated device agree on.
#pragma once

struct uint3 {
  unsigned x, y, z;
};

namespace emulator {

struct Parameter {
  char kind;  // as in NumPy: 'b', 'i', 'u', 'f', or 'V' for a struct or void
  bool is_pointer;
  unsigned size;  // bytes of the value, or of what it points to
};

struct Kernel {
  void (*run_unstarted_threads)(void** arguments);
  const Parameter* parameters;
  unsigned parameter_count;
};

struct ThreadId {
  uint3 index;
  unsigned rank;  // the index flattened; a warp is 32 consecutive ranks
};

// The block that is running. There is only ever one.
struct Block {
  ThreadId thread;
  uint3 index, size, grid_size;
  const ThreadId *unstarted, *unstarted_end;
};

// Where a suspended thread goes on.
struct Context {
  void *stack, *frame, *instruction;
};

struct Handover {
  Context *from, *to;
};

// A thread's part in a warp operation.
struct Lane {
  unsigned mask, source;
  unsigned long long offered;
  unsigned long long received;  // what lane `source` offered
  unsigned ballot;              // the lanes that offered something other than zero
};

// Inlined into kernels, so that only live registers are saved and the CPU can predict the jump.
[[gnu::always_inline]] inline void hand_over(Handover handover) {
  asm volatile(
      "lea 1f(%%rip), %%rcx\n"
      "mov %%rsp, (%0); mov %%rbp, 8(%0); mov %%rcx, 16(%0)\n"
      "mov (%1), %%rsp; mov 8(%1), %%rbp; jmp *16(%1)\n"
      "1:"
      : "+a"(handover.from), "+d"(handover.to)
      :
      : "rbx", "rcx", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "xmm0",
        "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
        "xmm12", "xmm13", "xmm14", "xmm15", "cc", "memory");
}

#pragma GCC visibility push(default)
extern Block block;
extern Lane lanes[1024];        // by rank
extern unsigned barrier_votes;  // true predicates at the barrier that opened last

Handover wait_for_block(const char* file, int line, bool predicate);
Handover wait_for_warp();  // the caller has filled in its Lane
#pragma GCC visibility pop

}  // namespace emulator
