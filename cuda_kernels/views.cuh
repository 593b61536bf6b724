// The caller's arrays, read and written where they lie. views.py packs these structs.
//
// CuPy always compiles with -ftz=true, under which a conversion takes a subnormal float for zero.
// A CPU does not, so those go through their bits here.
#pragma once

#include "arithmetic/lanes.h"

namespace gpu_codec {

// A matrix of any NumPy number type. Strides are in bytes, and need not keep it aligned.
struct Numbers {
  const uint8_t* data;
  int64_t strides[2];
  int32_t kind;  // 'f', 'i' or 'u'
  int32_t size;  // in bytes

  // Not for floats. An unsigned value of 2^63 or more comes out negative.
  ELEMENT int64_t integer(int64_t row, int column) const {
    const uint64_t word = bits(row, column);
    const int spare = 64 - 8 * size;
    return kind == 'u' ? int64_t(word) : int64_t(word << spare) >> spare;
  }

  ELEMENT double real(int64_t row, int column) const {
    if (kind == 'i') return double(integer(row, column));
    const uint64_t word = bits(row, column);
    if (kind == 'u') return double(word);
    if (size == 8) return __longlong_as_double(int64_t(word));
    return size == 4 ? from_single(uint32_t(word)) : from_half(uint32_t(word));
  }

 private:
  ELEMENT uint64_t bits(int64_t row, int column) const {
    const uint8_t* const at = data + row * strides[0] + column * strides[1];
    const uint64_t address = reinterpret_cast<uint64_t>(at);
    if (size == 4 && address % 4 == 0) return *reinterpret_cast<const uint32_t*>(at);
    if (size == 8 && address % 8 == 0) return *reinterpret_cast<const uint64_t*>(at);
    uint64_t word = 0;
    for (int i = 0; i < size; ++i) word |= uint64_t(at[i]) << 8 * i;
    return word;
  }

  static ELEMENT double from_single(uint32_t word) {
    if (word & 0x7F800000) return __int_as_float(int32_t(word));
    return (word & 0x7FFFFF) * (word >> 31 ? -0x1p-149 : 0x1p-149);
  }

  static ELEMENT double from_half(uint32_t word) {
    const uint32_t exponent = word >> 10 & 31, fraction = word & 1023;
    if (exponent == 31) return from_single(0x7F800000 | word << 16);  // not finite
    const uint64_t whole = exponent ? uint64_t(1024 + fraction) << (exponent - 1) : fraction;
    return double(whole) * (word >> 15 ? -0x1p-24 : 0x1p-24);
  }
};

ELEMENT bool is_finite(double value) {
  return (__double_as_longlong(value) >> 52 & 0x7FF) != 0x7FF;
}

// Bytes of shape (rows, columns, 3): an image, a mesh's samples, or a cloud's in one column.
struct Pixels {
  const uint8_t* data;
  int64_t strides[3];
  int32_t columns;

  ELEMENT Lanes<int32_t> at(int64_t row, int64_t column) const {
    const uint8_t* const red = data + row * strides[0] + column * strides[1];
    return Lanes<int32_t>::of(red[0], red[strides[2]], red[2 * strides[2]]);
  }

  ELEMENT Lanes<int32_t> item(int32_t index) const { return at(index / columns, index % columns); }

  // As if the bytes were contiguous.
  ELEMENT int32_t operator[](int64_t byte) const {
    const Lanes<int32_t> rgb = item(int32_t(byte / 3));
    return byte % 3 == 0 ? rgb[0] : byte % 3 == 1 ? rgb[1] : rgb[2];
  }
};

ELEMENT void put_color(uint8_t* colors, int64_t item, Lanes<int32_t> rgb) {
  UNROLL for (int c = 0; c < 3; ++c) colors[3 * item + c] = uint8_t(rgb[c]);
}

// A contiguous array of float32 or float64, to be filled.
struct Reals {
  void* data;
  int32_t size;  // in bytes

  ELEMENT void put(int64_t index, double value) const {
    if (size == 8) {
      static_cast<double*>(data)[index] = value;
    } else if (fabs(value) >= 0x1p-126) {
      static_cast<float*>(data)[index] = float(value);
    } else {
      const uint32_t sign = uint32_t(__double_as_longlong(value) < 0) << 31;
      static_cast<uint32_t*>(data)[index] = sign | uint32_t(rint(fabs(value) * 0x1p149));
    }
  }
};

}  // namespace gpu_codec
