// The parts of the emulated device.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "kernel_abi.hpp"

#define EXPORT extern "C" [[gnu::visibility("default")]]

// Null unless AddressSanitizer is loaded.
EXPORT [[gnu::weak]] void __asan_unpoison_memory_region(const void* start, size_t size);

namespace emulator {

// The runtime and the driver number these alike.
enum Status {
  kSuccess = 0,
  kInvalidValue = 1,
  kOutOfMemory = 2,
  kInvalidDevice = 101,
  kInvalidImage = 200,
  kInvalidHandle = 400,
  kNotFound = 500,
  kNotReady = 600,
  kLaunchFailed = 719,
  kNotSupported = 801,
};

constexpr int kDeviceCount = 2;
// Fills whatever a GPU leaves undefined. Huge as an integer and as a float, of any width.
constexpr unsigned char kGarbage = 0x7B;

// Every entry point holds this while it calls any function below.
inline std::mutex device_mutex;
inline thread_local int current_device = 0;

// A handle holds a serial number above its device. Those below 256 are the default streams.
using Stream = uintptr_t;
using Event = uintptr_t;
inline int device_of(uintptr_t handle) { return handle < 256 ? current_device : handle % 256; }

// memory.cpp

enum class Space { kPageable, kPinned, kDevice };  // in the order of cudaMemoryType

struct Location {
  Space space;
  int device;
  size_t bytes_left;  // to the end of the allocation
};

void* allocate(size_t size, Space space);  // null if there is no room
bool release(void* start);
Location locate(const void* address);
size_t free_bytes();
size_t total_bytes();
std::string find_stray_write();  // empty if there was none

// scheduler.cpp

struct Span {
  void* start;
  size_t size;
};

// Returns what went wrong, or an empty string.
std::string run_grid(const Kernel& kernel, void** arguments, uint3 grid_size, uint3 block_size,
                     const std::vector<Span>& shared_variables);

// streams.cpp

using Work = std::function<std::string()>;  // returns what went wrong, or an empty string

// The end of the work that a stream had at some time.
struct Mark {
  Stream queue;
  uint64_t serial;
};

void make_non_blocking(Stream stream);
std::string enqueue(Stream stream, Work work);  // the work's result, if it ran at once
Mark mark(Stream stream);
bool is_reached(Mark mark);
void reach(Mark mark);
void finish_all_work();

// trace.cpp

struct Call {
  const char* kind;
  const char* name;
  Stream stream = 0;
  size_t bytes = 0;
  bool pinned = false;
  Event event = 0;
};

void trace(const Call& call);

}  // namespace emulator
