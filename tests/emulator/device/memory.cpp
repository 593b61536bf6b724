// Device and pinned memory: garbage when fresh, and between two guard bands.
#include <cstdlib>
#include <cstring>
#include <map>

#include "device.hpp"

namespace emulator {
namespace {

constexpr size_t kAlignment = 256;
constexpr size_t kCapacity = size_t(8) << 30;

struct Allocation {
  size_t size;
  Space space;
  int device;
  unsigned char guard_byte;
};

// AddressSanitizer has its own bands, which see reads too.
const size_t guard_size = __asan_unpoison_memory_region ? 0 : 2 * kAlignment;
// Never destroyed: arrays may be freed while the process exits.
auto& allocations = *new std::map<char*, Allocation, std::less<>>;
size_t live_count = 0, live_size = 0, size_limit = kCapacity;
unsigned allocations_made = 0;

// Returns whether the band needed it.
bool restore_guard(char* band, unsigned char byte) {
  char intact[2 * kAlignment];
  std::memset(intact, byte, guard_size);
  if (std::memcmp(band, intact, guard_size) == 0) return false;
  std::memcpy(band, intact, guard_size);
  return true;
}

}  // namespace

void* allocate(size_t size, Space space) {
  if (size > (space == Space::kDevice ? free_bytes() : kCapacity)) return nullptr;
  void* padded;
  if (posix_memalign(&padded, kAlignment, size + 2 * guard_size) != 0) return nullptr;
  char* start = static_cast<char*>(padded) + guard_size;
  // Neighbors differ, so that a copy which overruns both its source and its target shows.
  unsigned char guard_byte = 0x90 + allocations_made++ % 97;
  std::memset(padded, guard_byte, guard_size);
  std::memset(start, kGarbage, size);
  std::memset(start + size, guard_byte, guard_size);
  allocations[start] = {size, space, current_device, guard_byte};
  if (space == Space::kDevice) {
    live_count += 1;
    live_size += size;
  }
  trace({"allocate", "", 0, size, space == Space::kPinned});
  return start;
}

bool release(void* start) {
  auto found = allocations.find(static_cast<char*>(start));
  if (found == allocations.end()) return false;
  const Allocation& allocation = found->second;
  if (allocation.space == Space::kDevice) {
    live_count -= 1;
    live_size -= allocation.size;
  }
  trace({"free", "", 0, allocation.size, allocation.space == Space::kPinned});
  std::free(found->first - guard_size);
  allocations.erase(found);
  return true;
}

Location locate(const void* address) {
  auto byte = static_cast<const char*>(address);
  if (auto after = allocations.upper_bound(byte); after != allocations.begin()) {
    const auto& [start, allocation] = *--after;
    size_t offset = byte - start;
    if (offset < allocation.size) {
      return {allocation.space, allocation.device, allocation.size - offset};
    }
  }
  return {Space::kPageable, -1, SIZE_MAX};
}

size_t free_bytes() { return size_limit > live_size ? size_limit - live_size : 0; }
size_t total_bytes() { return size_limit; }

std::string find_stray_write() {
  std::string report;
  for (const auto& [start, allocation] : allocations) {
    bool before = restore_guard(start - guard_size, allocation.guard_byte);
    bool after = restore_guard(start + allocation.size, allocation.guard_byte);
    if (before || after) {
      report = std::string("wrote out of bounds, ") + (after ? "after" : "before") +
               " an allocation of " + std::to_string(allocation.size) + " bytes";
    }
  }
  return report;
}

EXPORT size_t emulator_live_allocations() {
  std::lock_guard lock(device_mutex);
  return live_count;
}

EXPORT size_t emulator_live_bytes() {
  std::lock_guard lock(device_mutex);
  return live_size;
}

// Returns the limit that held before.
EXPORT size_t emulator_limit_memory(size_t bytes) {
  std::lock_guard lock(device_mutex);
  std::swap(size_limit, bytes);
  return bytes;
}

}  // namespace emulator
