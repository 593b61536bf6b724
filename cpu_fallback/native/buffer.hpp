// Arrays that start uninitialized: zeroing the tables of a key frame would cost as much as filling
// them.
#pragma once

#include <cstddef>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gpu_codec {

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size) : size_(size), data_(allocate(size * sizeof(T))) {}

  size_t size() const { return size_; }
  T* data() const { return data_.get(); }
  T& operator[](size_t i) const { return data_.get()[i]; }

 private:
  struct Release {
    std::align_val_t alignment;
    void operator()(T* data) const { ::operator delete(data, alignment); }
  };

  // Huge pages spare a large array most of its page faults, which otherwise take a third of a key
  // frame.
  static std::unique_ptr<T, Release> allocate(size_t bytes) {
    constexpr size_t kHugePage = 2 << 20;
    const bool huge = bytes >= kHugePage / 2;
    const std::align_val_t alignment{huge ? kHugePage : 64};
    if (huge) bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
    void* data = ::operator new(bytes, alignment);
#ifdef MADV_HUGEPAGE
    if (huge) madvise(data, bytes, MADV_HUGEPAGE);
#endif
    return {static_cast<T*>(data), Release{alignment}};
  }

  size_t size_ = 0;
  std::unique_ptr<T, Release> data_;
};

}  // namespace gpu_codec
