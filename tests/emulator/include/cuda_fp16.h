// As much of half precision as CuPy needs to convert float16 arrays.
#pragma once

struct __half_raw {
  unsigned short x;
};

class half {
 public:
  half() = default;
  half(__half_raw raw) : value_(emulator::reinterpret<_Float16>(raw)) {}
  template <class T, class = emulator::Number<T>>
  half(T number) : value_(number) {}

  operator float() const { return value_; }
  operator __half_raw() const { return emulator::reinterpret<__half_raw>(value_); }

 private:
  _Float16 value_;
};

inline unsigned short __half_as_ushort(__half_raw raw) { return raw.x; }
inline half __ushort_as_half(unsigned short bits) { return __half_raw{bits}; }
