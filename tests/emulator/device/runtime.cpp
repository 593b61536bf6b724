// The CUDA runtime API, as far as CuPy calls it. Unused trailing parameters are not declared.
#include <chrono>
#include <cstring>
#include <map>

#include "device.hpp"

namespace emulator {
namespace {

using Clock = std::chrono::steady_clock;

struct Recording {
  Stream stream;
  Mark mark;
  Clock::time_point time;
};

struct PointerAttributes {
  Space space;
  int device;
  void *device_address, *host_address;
};

// cudaDeviceProp as of CUDA 13. The arrays of bytes cover the fields that stay zero.
struct DeviceProperties {
  char name[256] = "Emulated GPU";
  char identifiers[32] = {};
  size_t global_bytes = total_bytes(), shared_bytes_per_block = 48 << 10;
  int registers_per_block = 64 << 10, warp_size = 32;
  char size_limits[48] = {};
  int major = 7, minor = 5;
  char texture_alignments[16] = {};
  int multiprocessors = 4;
  char remainder[620] = {};
};

auto& recordings = *new std::map<Event, Recording>;
uintptr_t handles_made = 0;

template <class T>
Status answer(T* result, T value) {
  *result = value;
  return kSuccess;
}

Status create_handle(uintptr_t* handle) {
  std::lock_guard lock(device_mutex);
  return answer(handle, ++handles_made * 256 + current_device);
}

Status allocate_in(Space space, void** start, size_t size) {
  std::lock_guard lock(device_mutex);
  *start = allocate(size, space);
  return *start ? kSuccess : kOutOfMemory;
}

// An event that was never recorded has been reached.
Mark mark_of(Event event) {
  const auto found = recordings.find(event);
  return found == recordings.end() ? Mark{} : found->second.mark;
}

template <class Action>
Status enqueue_action(Stream stream, Action action) {
  enqueue(stream, [=] { return action(), std::string(); });
  return kSuccess;
}

}  // namespace

// Takes the place of every function that is not defined here.
EXPORT Status emulator_not_supported() { return kNotSupported; }

// Devices

EXPORT Status cudaGetLastError() { return kSuccess; }
EXPORT Status cudaDriverGetVersion(int* version) { return answer(version, 13000); }
EXPORT Status cudaGetDeviceCount(int* count) { return answer(count, kDeviceCount); }
EXPORT Status cudaGetDevice(int* device) { return answer(device, current_device); }
EXPORT Status cudaDeviceCanAccessPeer(int* can) { return answer(can, 0); }

EXPORT Status cudaDeviceSynchronize() {
  std::lock_guard lock(device_mutex);
  trace({"wait", "device"});
  finish_all_work();
  return kSuccess;
}

EXPORT Status cudaSetDevice(int device) {
  return device < 0 || device >= kDeviceCount ? kInvalidDevice : answer(&current_device, device);
}

EXPORT Status cudaGetDeviceProperties(DeviceProperties* properties, int device) {
  std::lock_guard lock(device_mutex);
  return device < 0 || device >= kDeviceCount ? kInvalidDevice : answer(properties, {});
}

EXPORT Status cudaDeviceGetAttribute(int* value, int attribute, int device) {
  if (device < 0 || device >= kDeviceCount) return kInvalidDevice;
  constexpr int known[][2] = {
      {1, 1024},      // threads per block
      {8, 48 << 10},  // shared bytes per block
      {10, 32},       // warp size
      {16, 4},        // multiprocessors
      {39, 1024},     // threads per multiprocessor
      {41, 1},        // unified addressing
      {75, 7},        // compute capability, major
      {76, 5},        // and minor
  };
  for (auto [key, known_value] : known) {
    if (key == attribute) return answer(value, known_value);
  }
  return answer(value, 0);
}

// Memory

EXPORT Status cudaMalloc(void** start, size_t size) {
  return allocate_in(Space::kDevice, start, size);
}

EXPORT Status cudaHostAlloc(void** start, size_t size) {
  return allocate_in(Space::kPinned, start, size);
}

EXPORT Status cudaFree(void* start) {
  std::lock_guard lock(device_mutex);
  finish_all_work();
  return !start || release(start) ? kSuccess : kInvalidValue;
}

EXPORT Status cudaFreeHost(void* start) { return cudaFree(start); }

EXPORT Status cudaMemGetInfo(size_t* free, size_t* total) {
  std::lock_guard lock(device_mutex);
  *free = free_bytes();
  return answer(total, total_bytes());
}

EXPORT Status cudaPointerGetAttributes(PointerAttributes* attributes, void* address) {
  std::lock_guard lock(device_mutex);
  Location at = locate(address);
  return answer(attributes, {at.space, at.device, at.space == Space::kPageable ? nullptr : address,
                             at.space == Space::kDevice ? nullptr : address});
}

EXPORT Status cudaMemcpyAsync(void* target, const void* source, size_t size, int direction,
                              Stream stream) {
  constexpr int kHostToDevice = 1, kDeviceToHost = 2;
  if (size == 0) return kSuccess;
  std::lock_guard lock(device_mutex);
  Location to = locate(target), from = locate(source);
  bool to_device = to.space == Space::kDevice, from_device = from.space == Space::kDevice;
  if (size > to.bytes_left || size > from.bytes_left) return kInvalidValue;
  if (direction == kHostToDevice && !to_device) return kInvalidValue;
  if (direction == kDeviceToHost && !from_device) return kInvalidValue;
  const char* kind = to_device == from_device ? "copy" : to_device ? "upload" : "download";
  trace({kind, "", stream, size, to.space == Space::kPinned || from.space == Space::kPinned});
  // A copy is done with pageable memory when the call returns.
  if (to.space == Space::kPageable) {
    reach(mark(stream));
    std::memmove(target, source, size);
    return kSuccess;
  }
  if (from.space == Space::kPageable) {
    const std::string staged(static_cast<const char*>(source), size);
    return enqueue_action(stream, [=] { staged.copy(static_cast<char*>(target), size); });
  }
  return enqueue_action(stream, [=] { std::memmove(target, source, size); });
}

EXPORT Status cudaMemcpy(void* target, const void* source, size_t size, int direction) {
  Status status = cudaMemcpyAsync(target, source, size, direction, 0);
  std::lock_guard lock(device_mutex);
  // A copy that stays on the device does not hold up the host.
  if (locate(target).space != Space::kDevice || locate(source).space != Space::kDevice) {
    trace({"wait", "copy"});
    reach(mark(0));
  }
  return status;
}

EXPORT Status cudaMemcpyPeerAsync(void* target, int, const void* source, int, size_t size,
                                  Stream stream) {
  return cudaMemcpyAsync(target, source, size, 0, stream);
}

EXPORT Status cudaMemcpyPeer(void* target, int, const void* source, int, size_t size) {
  return cudaMemcpy(target, source, size, 0);
}

EXPORT Status cudaMemsetAsync(void* start, int byte, size_t size, Stream stream) {
  if (size == 0) return kSuccess;
  std::lock_guard lock(device_mutex);
  Location at = locate(start);
  if (at.space == Space::kPageable || size > at.bytes_left) return kInvalidValue;
  trace({"memset", "", stream, size});
  return enqueue_action(stream, [=] { std::memset(start, byte, size); });
}

EXPORT Status cudaMemset(void* start, int byte, size_t size) {
  return cudaMemsetAsync(start, byte, size, 0);
}

// Streams

EXPORT Status cudaStreamCreate(Stream* stream) { return create_handle(stream); }
EXPORT Status cudaStreamDestroy() { return kSuccess; }
EXPORT Status cudaStreamIsCapturing(Stream, int* capturing) { return answer(capturing, 0); }

EXPORT Status cudaStreamCreateWithFlags(Stream* stream, unsigned flags) {
  constexpr unsigned kNonBlocking = 1;
  create_handle(stream);
  std::lock_guard lock(device_mutex);
  if (flags & kNonBlocking) make_non_blocking(*stream);
  return kSuccess;
}

EXPORT Status cudaStreamCreateWithPriority(Stream* stream, unsigned flags) {
  return cudaStreamCreateWithFlags(stream, flags);
}

EXPORT Status cudaStreamQuery(Stream stream) {
  std::lock_guard lock(device_mutex);
  return is_reached(mark(stream)) ? kSuccess : kNotReady;
}

EXPORT Status cudaStreamSynchronize(Stream stream) {
  std::lock_guard lock(device_mutex);
  trace({"wait", "stream", stream});
  reach(mark(stream));
  return kSuccess;
}

EXPORT Status cudaStreamWaitEvent(Stream stream, Event event) {
  std::lock_guard lock(device_mutex);
  trace({"stream_wait", "", stream, 0, false, event});
  return enqueue_action(stream, [awaited = mark_of(event)] { reach(awaited); });
}

// Events

EXPORT Status cudaEventCreate(Event* event) { return create_handle(event); }
EXPORT Status cudaEventCreateWithFlags(Event* event) { return create_handle(event); }

EXPORT Status cudaEventQuery(Event event) {
  std::lock_guard lock(device_mutex);
  return is_reached(mark_of(event)) ? kSuccess : kNotReady;
}

EXPORT Status cudaEventDestroy(Event event) {
  std::lock_guard lock(device_mutex);
  recordings.erase(event);
  return kSuccess;
}

EXPORT Status cudaEventRecord(Event event, Stream stream) {
  std::lock_guard lock(device_mutex);
  if (device_of(event) != device_of(stream)) return kInvalidHandle;
  recordings[event] = {stream, mark(stream), Clock::now()};
  trace({"record", "", stream, 0, false, event});
  return kSuccess;
}

EXPORT Status cudaEventRecordWithFlags(Event event, Stream stream) {
  return cudaEventRecord(event, stream);
}

EXPORT Status cudaEventSynchronize(Event event) {
  std::lock_guard lock(device_mutex);
  auto found = recordings.find(event);
  trace({"wait", "event", found == recordings.end() ? 0 : found->second.stream, 0, false, event});
  reach(mark_of(event));
  return kSuccess;
}

EXPORT Status cudaEventElapsedTime(float* milliseconds, Event start, Event end) {
  std::lock_guard lock(device_mutex);
  if (!recordings.count(start) || !recordings.count(end)) return kInvalidHandle;
  std::chrono::duration<float, std::milli> elapsed = recordings[end].time - recordings[start].time;
  return answer(milliseconds, elapsed.count());
}

}  // namespace emulator
