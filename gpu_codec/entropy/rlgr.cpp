#include "gpu_codec/entropy/rlgr.hpp"

#include <algorithm>

#include "gpu_codec/entropy/range_coder.hpp"

namespace gpu_codec {
namespace {

constexpr uint32_t kEscape = 32;  // a unary prefix this long is followed by the whole value

// Both parameters are kept in quarters.
struct Parameters {
  int run_quarters = 0, rice_quarters = 8;

  int run_bits() const { return run_quarters / 4; }
  int rice_bits() const { return rice_quarters / 4; }

  void saw_prefix(uint64_t prefix) {
    rice_quarters = prefix ? int(std::min<uint64_t>(rice_quarters + prefix - 1, 128))
                           : std::max(rice_quarters - 2, 0);
  }
  void saw_zero() { run_quarters += 3; }
  void saw_full_run() { run_quarters += 2; }
  void saw_nonzero() { run_quarters = std::max(run_quarters - 1, 0); }
};

class BitWriter {
 public:
  void put(uint64_t bits, int count) {
    pending_ = pending_ << count | (bits & ((uint64_t{1} << count) - 1));
    for (held_ += count; held_ >= 8; held_ -= 8) bytes_.push_back(uint8_t(pending_ >> (held_ - 8)));
  }

  std::vector<uint8_t> finish() {
    put(0, -held_ & 7);
    return std::move(bytes_);
  }

 private:
  std::vector<uint8_t> bytes_;
  uint64_t pending_ = 0;
  int held_ = 0;
};

class BitReader {
 public:
  explicit BitReader(std::span<const uint8_t> bytes) : bytes_(bytes) {}

  uint64_t get(int count) {
    for (; held_ < count; held_ += 8) {
      if (position_ == bytes_.size()) throw StreamError("an RLGR slice ends too soon");
      pending_ = pending_ << 8 | bytes_[position_++];
    }
    held_ -= count;
    return pending_ >> held_ & ((uint64_t{1} << count) - 1);
  }

 private:
  std::span<const uint8_t> bytes_;
  size_t position_ = 0;
  uint64_t pending_ = 0;
  int held_ = 0;
};

void put_rice(BitWriter& out, Parameters& parameters, uint64_t value) {
  const uint64_t prefix = value >> parameters.rice_bits();
  if (prefix < kEscape) {
    out.put(~uint64_t{1}, int(prefix) + 1);
    out.put(value, parameters.rice_bits());
  } else {
    out.put(~uint64_t{0}, kEscape);
    out.put(value, 32);
  }
  parameters.saw_prefix(prefix);
}

uint64_t get_rice(BitReader& in, Parameters& parameters) {
  uint64_t prefix = 0;
  while (prefix < kEscape && in.get(1)) ++prefix;
  const int bits = parameters.rice_bits();
  const uint64_t value = prefix < kEscape ? prefix << bits | in.get(bits) : in.get(32);
  parameters.saw_prefix(value >> bits);
  return value;
}

}  // namespace

std::vector<uint8_t> encode_rlgr(std::span<const int32_t> positions,
                                 std::span<const int32_t> values, int64_t length) {
  BitWriter out;
  Parameters parameters;
  int64_t at = 0;
  for (size_t next = 0; at < length;) {
    const bool is_tail = next == positions.size();
    const int64_t zeros = (is_tail ? length : positions[next]) - at;
    const int run_bits = parameters.run_bits();
    if (run_bits == 0 && zeros > 0) {
      put_rice(out, parameters, 0);
      parameters.saw_zero();
      ++at;
    } else if (zeros >> run_bits) {
      out.put(1, 1);
      parameters.saw_full_run();
      at += int64_t{1} << run_bits;
    } else {
      if (run_bits) out.put(zeros, run_bits + 1);
      if (is_tail) break;
      const int64_t value = values[next++];
      put_rice(out, parameters, (value < 0 ? -2 * value - 1 : 2 * value) - (run_bits > 0));
      parameters.saw_nonzero();
      at += zeros + 1;
    }
  }
  return out.finish();
}

SparseSequence decode_rlgr(std::span<const uint8_t> bytes, int64_t length) {
  BitReader in(bytes);
  Parameters parameters;
  SparseSequence found;
  for (int64_t at = 0; at < length;) {
    const int run_bits = parameters.run_bits();
    if (run_bits > 32) throw StreamError("an RLGR run is longer than any sequence");
    if (run_bits && in.get(1)) {
      parameters.saw_full_run();
      at += int64_t{1} << run_bits;
      continue;
    }
    at += int64_t(in.get(run_bits));
    if (at >= length) break;
    const uint64_t folded = get_rice(in, parameters) + (run_bits > 0);
    if (folded >> 32) throw StreamError("an RLGR value does not fit 32 bits");
    if (folded == 0) {
      parameters.saw_zero();
    } else {
      found.positions.push_back(int32_t(at));
      found.values.push_back(folded & 1 ? -int32_t(folded >> 1) - 1 : int32_t(folded >> 1));
      parameters.saw_nonzero();
    }
    ++at;
  }
  return found;
}

}  // namespace gpu_codec
