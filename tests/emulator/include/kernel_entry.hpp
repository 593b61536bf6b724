// Wraps a __global__ function as the Kernel that the scheduler runs.
#pragma once

#include <type_traits>
#include <utility>

#include "kernel_abi.hpp"

namespace emulator {

template <class T>
constexpr Parameter describe() {
  using Value = std::remove_cv_t<std::remove_pointer_t<T>>;
  if constexpr (std::is_pointer_v<T> && !std::is_arithmetic_v<Value>) {
    return {'V', true, 0};
  } else if constexpr (std::is_enum_v<Value>) {
    return describe<std::underlying_type_t<Value>>();
  } else {
    char kind = std::is_same_v<Value, bool>       ? 'b'
                : std::is_floating_point_v<Value> ? 'f'
                : std::is_signed_v<Value>         ? 'i'
                : std::is_unsigned_v<Value>       ? 'u'
                                                  : 'V';
    return {kind, std::is_pointer_v<T>, sizeof(Value)};
  }
}

// CuPy does not align the arguments that it hands over.
template <class T>
T load_argument(const void* address) {
  alignas(T) char bytes[sizeof(T)];
  __builtin_memcpy(bytes, address, sizeof(T));
  return *reinterpret_cast<T*>(bytes);
}

template <auto function>
struct Entry;

template <class... Types, void (*function)(Types...)>
struct Entry<function> {
  // Threads that never wait run as a plain loop, on one stack.
  static void loop(const Types... arguments) {
    do {
      block.thread = *block.unstarted++;
      function(arguments...);
    } while (block.unstarted != block.unstarted_end);
  }

  template <std::size_t... positions>
  static void unpack(void** arguments, std::index_sequence<positions...>) {
    loop(load_argument<Types>(arguments[positions])...);
  }

  static void run(void** arguments) { unpack(arguments, std::index_sequence_for<Types...>()); }

  static constexpr Parameter parameters[sizeof...(Types) + 1] = {describe<Types>()...};
  static constexpr Kernel kernel = {run, parameters, sizeof...(Types)};
};

}  // namespace emulator

// The first line fails to compile unless the kernel is extern "C", as RawModule needs it to be.
#define EMULATOR_EXPORT(name)                                                  \
  extern "C" decltype(name) name;                                              \
  extern "C" [[gnu::externally_visible]] const emulator::Kernel entry_##name = \
      emulator::Entry<name>::kernel;
