// The two parts of reading PLY that NumPy cannot do at speed: text, and rows of varying length.
#pragma once

#include <cstring>
#include <span>
#include <utility>
#include <vector>

#include "gpu_codec/formats/text_cursor.hpp"

namespace gpu_codec {

struct NumberLines {
  std::vector<double> numbers;
  std::vector<int64_t> lines;  // for each line that has numbers: its own number, its first's index
};

inline NumberLines parse_numbers(std::string_view body, int64_t first_line) {
  NumberLines parsed;
  for (TextCursor text(body, first_line); !text.done(); text.next_line()) {
    if (!text.more()) continue;
    parsed.lines.push_back(text.line());
    parsed.lines.push_back(int64_t(parsed.numbers.size()));
    while (text.more()) parsed.numbers.push_back(text.number());
  }
  return parsed;
}

// The bytes of a property's length, 0 for a scalar, and of each of its items. A length of 8 bytes
// is a double from `parse_numbers`.
using PlyField = std::pair<size_t, size_t>;

// A negative or fractional length comes out too long for any file.
inline uint64_t list_length(const uint8_t* at, size_t size, bool big_endian) {
  if (size == sizeof(double)) {
    double length;
    std::memcpy(&length, at, size);
    const bool whole = length >= 0 && length < 1e15 && length == double(uint64_t(length));
    return whole ? uint64_t(length) : UINT64_MAX;
  }
  uint64_t length = 0;
  for (size_t i = 0; i < size; ++i) length = length << 8 | at[big_endian ? i : size - 1 - i];
  return length;
}

// The offset of each field in each row, then that of the end. Stops before the first row that
// `data` does not hold in full.
inline std::vector<int64_t> locate_fields(std::span<const uint8_t> data, uint64_t rows,
                                          std::span<const PlyField> fields, bool big_endian) {
  std::vector<int64_t> offsets{0};
  size_t at = 0;
  for (uint64_t row = 0; row < rows && !fields.empty(); ++row) {
    for (const auto& [length_size, item_size] : fields) {
      const size_t left = data.size() - at;
      uint64_t length = 1;
      if (length_size && length_size <= left) {
        length = list_length(&data[at], length_size, big_endian);
      }
      if (length_size > left || item_size == 0 || length > (left - length_size) / item_size) {
        offsets.resize(size_t(row) * fields.size() + 1);
        return offsets;
      }
      at += length_size + size_t(length) * item_size;
      offsets.push_back(int64_t(at));
    }
  }
  return offsets;
}

}  // namespace gpu_codec
