// The two ways to fill a register: with one block's channels, or with one channel of eight blocks.
//
// `Wide` holds the channels of kBlocks blocks, and `One` those of a single block. `at(lane)` gives
// a lane's index into an array of rows.
#pragma once

#include "cpu_fallback/native/simd.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gpu_codec {

template <class L>
struct OneBlock {
  static constexpr int kBlocks = 1;
  using One = L;
  using Wide = L;

  static int16_t widen(const auto* factors) { return *factors; }
  static L gather(const Row* rows, auto at) { return L::load(rows[at(0)]); }
  static void scatter(L value, Row* rows, auto at) { store(value, rows[at(0)]); }
  static L get(const L& value, int /*lane*/) { return value; }
  static void set(L& value, int /*lane*/, L part) { value = part; }
  static uint32_t lanes_above(L value, L limit) { return value.any_above(limit); }
};

#ifdef __AVX2__

struct Ints {
  __m256i lanes;

  Ints() = default;
  Ints(__m256i given) : lanes(given) {}
  Ints(int32_t value) : lanes(_mm256_set1_epi32(value)) {}

  Ints operator+(Ints b) const { return _mm256_add_epi32(lanes, b.lanes); }
  Ints operator-(Ints b) const { return _mm256_sub_epi32(lanes, b.lanes); }
  Ints operator-() const { return Ints(0) - *this; }
  Ints operator*(Ints b) const { return _mm256_mullo_epi32(lanes, b.lanes); }
  Ints operator>>(int bits) const { return _mm256_srai_epi32(lanes, bits); }
};

inline Ints lesser(Ints a, Ints b) { return _mm256_min_epi32(a.lanes, b.lanes); }
inline Ints greater(Ints a, Ints b) { return _mm256_max_epi32(a.lanes, b.lanes); }

struct EightBlocks {
  static constexpr int kBlocks = 8;
  using One = ColorLanes;
  using Wide = Lanes<Ints>;

  static Ints widen(const int8_t* factors) { return _mm256_cvtepi8_epi32(_mm_loadu_si64(factors)); }
  static Ints widen(const int16_t* factors) {
    return _mm256_cvtepi16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(factors)));
  }

  static Wide gather(const Row* rows, auto at) {
    const auto* from = reinterpret_cast<const __m128i*>(rows);
    __m256i v[4];
    UNROLL for (int i = 0; i < 4; ++i) v[i] = _mm256_set_m128i(from[at(i + 4)], from[at(i)]);
    transpose(v);
    return Wide::of(v[0], v[1], v[2]);
  }

  // Where lanes share an index, the lowest stays.
  static void scatter(Wide value, Row* rows, auto at) {
    auto* to = reinterpret_cast<__m128i*>(rows);
    __m256i v[4] = {value[0].lanes, value[1].lanes, value[2].lanes, _mm256_setzero_si256()};
    transpose(v);
    UNROLL for (int i = 3; i >= 0; --i) to[at(i + 4)] = _mm256_extracti128_si256(v[i], 1);
    UNROLL for (int i = 3; i >= 0; --i) to[at(i)] = _mm256_castsi256_si128(v[i]);
  }

  static One get(const Wide& value, int lane) {
    int32_t part[3];
    UNROLL for (int c = 0; c < 3; ++c) std::memcpy(&part[c], reinterpret_cast<const char*>(&value.lane[c]) + 4 * lane, 4);
    return One::of(part[0], part[1], part[2]);
  }

  static void set(Wide& value, int lane, One part) {
    UNROLL for (int c = 0; c < 3; ++c) {
      const int32_t channel = part[c];
      std::memcpy(reinterpret_cast<char*>(&value.lane[c]) + 4 * lane, &channel, 4);
    }
  }

  // A bit for each lane in which any channel is above the limit. Neither may be under -1.
  static uint32_t lanes_above(Wide value, Wide limit) {
    const Wide room = limit - value;
    return _mm256_movemask_ps(_mm256_castsi256_ps(lesser(lesser(room[0], room[1]), room[2]).lanes));
  }

 private:
  // Four by four, in each half.
  static void transpose(__m256i (&v)[4]) {
    const __m256i a = _mm256_unpacklo_epi32(v[0], v[1]), b = _mm256_unpackhi_epi32(v[0], v[1]);
    const __m256i c = _mm256_unpacklo_epi32(v[2], v[3]), d = _mm256_unpackhi_epi32(v[2], v[3]);
    v[0] = _mm256_unpacklo_epi64(a, c);
    v[1] = _mm256_unpackhi_epi64(a, c);
    v[2] = _mm256_unpacklo_epi64(b, d);
    v[3] = _mm256_unpackhi_epi64(b, d);
  }
};

#endif

}  // namespace gpu_codec
