// Arrays that start uninitialized: zeroing a key frame's tables would cost as much as filling them.
#pragma once

#include <cstddef>
#include <memory>

namespace gpu_codec {

struct ReleaseMemory {
  size_t bytes = 0;
  void operator()(void* data) const;
};

using Memory = std::unique_ptr<void, ReleaseMemory>;

// Aligned to a cache line.
Memory allocate(size_t bytes);

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size) : size_(size), memory_(allocate(size * sizeof(T))) {}

  size_t size() const { return size_; }
  T* data() const { return static_cast<T*>(memory_.get()); }
  T& operator[](size_t i) const { return data()[i]; }

 private:
  size_t size_ = 0;
  Memory memory_;
};

}  // namespace gpu_codec
