// Adaptive run-length Golomb-Rice coding (Malvar 2006), bit for bit as the RAHT authors' coder.
//
// A sequence is given by its length and its nonzeros, so runs of zeros cost no time.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace gpu_codec {

struct SparseSequence {
  std::vector<int32_t> positions;  // rising
  std::vector<int32_t> values;     // none zero
};

std::vector<uint8_t> encode_rlgr(std::span<const int32_t> positions,
                                 std::span<const int32_t> values, int64_t length);
SparseSequence decode_rlgr(std::span<const uint8_t> bytes, int64_t length);

}  // namespace gpu_codec
