// A binary range coder with carry propagation (Martin 1979).
//
// The encoder and the decoder have the same calls, and each returns the value coded. A model that
// is a template over the coder is therefore written once, and cannot disagree with itself.
#pragma once

#include <cstdint>
#include <span>
#include <stdexcept>
#include <vector>

namespace gpu_codec {

// Becomes gpu_codec.errors.StreamError.
struct StreamError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Probabilities are of a 1 bit, in units of 2^-16, from 1 to 65535.
constexpr int kProbabilityBits = 16;
constexpr uint32_t kEvenOdds = 1u << (kProbabilityBits - 1);
constexpr uint32_t kMinRange = 1u << 24;

class RangeEncoder {
 public:
  static constexpr bool kEncodes = true;

  bool code(bool bit, uint32_t probability) {
    const uint32_t split = (range_ >> kProbabilityBits) * probability;
    low_ += bit ? 0 : split;
    range_ = bit ? split : range_ - split;
    for (; range_ < kMinRange; range_ <<= 8) shift_byte();
    return bit;
  }

  // The decoder reads zeros past the end, so one more byte settles the last interval.
  std::vector<uint8_t> finish() {
    low_ += kMinRange - 1;
    shift_byte();
    return std::move(bytes_);
  }

 private:
  void shift_byte() {
    if (low_ >> 32) {
      for (size_t i = bytes_.size(); i-- > 0 && ++bytes_[i] == 0;) {
      }
    }
    bytes_.push_back(static_cast<uint8_t>(low_ >> 24));
    low_ = (low_ & (kMinRange - 1)) << 8;
  }

  std::vector<uint8_t> bytes_;
  uint64_t low_ = 0;
  uint32_t range_ = 0xFFFFFFFF;
};

class RangeDecoder {
 public:
  static constexpr bool kEncodes = false;

  explicit RangeDecoder(std::span<const uint8_t> bytes) : bytes_(bytes) {
    for (int i = 0; i < 4; ++i) offset_ = offset_ << 8 | next_byte();
  }

  bool code(bool /*unknown*/, uint32_t probability) {
    const uint32_t split = (range_ >> kProbabilityBits) * probability;
    const bool bit = offset_ < split;
    offset_ -= bit ? 0 : split;
    range_ = bit ? split : range_ - split;
    for (; range_ < kMinRange; range_ <<= 8) offset_ = offset_ << 8 | next_byte();
    return bit;
  }

 private:
  // A whole slice is read exactly three bytes past its end. Refusing a fourth bounds the work
  // that a short, hostile slice can cause.
  uint32_t next_byte() {
    if (position_ < bytes_.size()) return bytes_[position_++];
    if (position_++ >= bytes_.size() + 3) throw StreamError("a coded slice ends too soon");
    return 0;
  }

  std::span<const uint8_t> bytes_;
  size_t position_ = 0;
  uint32_t offset_ = 0;
  uint32_t range_ = 0xFFFFFFFF;
};

// The low `count` bits of `value`, highest first, at even odds.
template <class Coder>
uint32_t code_raw_bits(Coder& coder, uint32_t value, int count) {
  uint32_t coded = 0;
  while (count-- > 0) coded = coded << 1 | coder.code(value >> count & 1, kEvenOdds);
  return coded;
}

}  // namespace gpu_codec
