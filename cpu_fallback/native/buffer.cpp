// Fresh memory costs a key frame more than its arithmetic does. So large arrays ask for huge pages,
// and the last few that were released are kept for the next key frame.
#include "cpu_fallback/native/buffer.hpp"

#include <list>
#include <mutex>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gpu_codec {
namespace {

constexpr size_t kHugePage = 2 << 20, kMostKept = 128 << 20;
constexpr std::align_val_t kLine{64}, kPage{kHugePage};

#ifdef __SANITIZE_ADDRESS__
constexpr size_t kLarge = ~size_t{0};  // padding and reuse would hide faults
#else
constexpr size_t kLarge = kHugePage / 2;
#endif

class Spares {
 public:
  // The closest fit that wastes at most a page and an eighth, or nothing.
  Memory take(size_t bytes) {
    const std::lock_guard lock(mutex_);
    auto best = spares_.end();
    for (auto spare = spares_.begin(); spare != spares_.end(); ++spare) {
      if (spare->bytes < bytes || spare->bytes > bytes + bytes / 8 + kHugePage) continue;
      if (best == spares_.end() || spare->bytes < best->bytes) best = spare;
    }
    if (best == spares_.end()) return {};
    Memory memory(best->data, {best->bytes});
    kept_ -= best->bytes;
    spares_.erase(best);
    return memory;
  }

  void keep(void* data, size_t bytes) {
    const std::lock_guard lock(mutex_);
    spares_.push_front({data, bytes});
    for (kept_ += bytes; kept_ > kMostKept; spares_.pop_back()) {
      ::operator delete(spares_.back().data, kPage);
      kept_ -= spares_.back().bytes;
    }
  }

 private:
  struct Spare {
    void* data;
    size_t bytes;
  };

  std::mutex mutex_;
  std::list<Spare> spares_;  // the newest first
  size_t kept_ = 0;
};

// Never destroyed: Python may release an array after this module's statics are gone.
Spares& spares() {
  static Spares* const only = new Spares;
  return *only;
}

}  // namespace

Memory allocate(size_t bytes) {
  if (bytes < kLarge) return {::operator new(bytes, kLine), {bytes}};
  bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
  if (Memory spare = spares().take(bytes)) return spare;
  Memory memory(::operator new(bytes, kPage), {bytes});
#ifdef MADV_HUGEPAGE
  madvise(memory.get(), bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

void ReleaseMemory::operator()(void* data) const {
  if (bytes < kLarge) return ::operator delete(data, kLine);
  spares().keep(data, bytes);
}

}  // namespace gpu_codec
