// What every coder's Python binding needs.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstdint>
#include <span>
#include <vector>

namespace gpu_codec {

namespace nb = nanobind;

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T, int kColumns>
using Rows = nb::ndarray<const T, nb::shape<-1, kColumns>, nb::c_contig, nb::device::cpu>;

template <class Array>
auto as_span(const Array& array) {
  return std::span(array.data(), array.size());
}

inline std::span<const uint8_t> as_span(const nb::bytes& bytes) {
  return {static_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

inline nb::bytes to_bytes(const std::vector<uint8_t>& bytes) {
  return nb::bytes(bytes.data(), bytes.size());
}

// Hands `values` to NumPy with no copy: flat, or in rows of `columns`.
template <class T>
nb::ndarray<nb::numpy, T> to_array(std::vector<T>&& values, size_t columns = 0) {
  values.reserve(1);  // an empty array still needs an address
  auto* kept = new std::vector<T>(std::move(values));
  nb::capsule owner(kept, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
  if (columns == 0) return {kept->data(), {kept->size()}, owner};
  return {kept->data(), {kept->size() / columns, columns}, owner};
}

// Runs `work`, which must touch no Python object, with the GIL released.
template <class Work>
auto without_gil(Work&& work) {
  nb::gil_scoped_release released;
  return work();
}

}  // namespace gpu_codec
