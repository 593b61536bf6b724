// A hint to the cache, for the C++ backend and the entropy coders.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gpu_codec {

// Starts to load array[index], which need not exist.
template <class T>
void prefetch([[maybe_unused]] const T* array, [[maybe_unused]] size_t index) {
#ifdef __GNUC__
  __builtin_prefetch(
      reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(array) + index * sizeof(T)));
#endif
}

}  // namespace gpu_codec
