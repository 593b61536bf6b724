// The ways to fill a register: with one block's channels, or with one channel of several blocks.
//
// `Wide` holds the channels of kBlocks blocks, `One` those of a single block, and `Column` one
// integer for each block. `at(lane)` gives a lane's index into an array of rows. Where lanes share
// an index, `scatter` keeps the lowest.
#pragma once

#include "cpu_fallback/native/simd.hpp"
#include "cuda_kernels/arithmetic/tree.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gpu_codec {

// An index into rows that x86 can scale as it loads, which it cannot do by more than 8.
struct RowOffset {
  uint32_t halves;

  RowOffset() = default;
  explicit RowOffset(int32_t index) : halves(2 * uint32_t(index)) {}

  friend const Row* operator+(const Row* rows, RowOffset offset) {
    return reinterpret_cast<const Row*>(reinterpret_cast<const uint64_t*>(rows) + offset.halves);
  }
};

template <class L>
struct OneBlock {
  static constexpr int kBlocks = 1;
  using One = L;
  using Wide = L;
  using Column = int32_t;

  static Column collect(auto of) { return of(0); }
  template <class T>
  static void deposit(Column column, T* out) {
    *out = T(column);
  }
  static int16_t widen(const auto* factors) { return *factors; }
  static L gather(const Row* rows, auto at) { return L::load(*(rows + at(0))); }
  static L gather_gap(const Row* rows, auto from, auto to) {
    return gather(rows, to) - gather(rows, from);
  }
  static void scatter(L value, Row* rows, auto at) { store(value, rows[at(0)]); }
  static L get(const L& value, int /*lane*/) { return value; }
  static void set(L& value, int /*lane*/, L part) { value = part; }
  static uint32_t lanes_above(L value, L limit) { return value.any_above(limit); }
};

template <int kBlocks>
void fit_planes(const int32_t (&to)[6][3][kBlocks], int16_t (&slopes)[6][3][kBlocks]);

#ifdef __AVX2__

// One block's channels, out of and into registers of T.
template <class One, class T>
One get_lane(const auto& wide, int lane) {
  T part[3];
  UNROLL for (int c = 0; c < 3; ++c) {
    std::memcpy(&part[c], reinterpret_cast<const char*>(&wide.lane[c]) + sizeof(T) * lane,
                sizeof(T));
  }
  using Scalar = typename One::Scalar;
  return One::of(Scalar(part[0]), Scalar(part[1]), Scalar(part[2]));
}

template <class T>
void set_lane(auto& wide, int lane, auto part) {
  UNROLL for (int c = 0; c < 3; ++c) {
    const T channel = T(part[c]);
    std::memcpy(reinterpret_cast<char*>(&wide.lane[c]) + sizeof(T) * lane, &channel, sizeof(T));
  }
}

struct Ints {
  __m256i lanes;

  Ints() = default;
  Ints(__m256i given) : lanes(given) {}
  Ints(int32_t value) : lanes(_mm256_set1_epi32(value)) {}

  __m128i low() const { return _mm256_castsi256_si128(lanes); }
  __m128i high() const { return _mm256_extracti128_si256(lanes, 1); }
  Ints operator+(Ints b) const { return _mm256_add_epi32(lanes, b.lanes); }
  Ints operator-(Ints b) const { return _mm256_sub_epi32(lanes, b.lanes); }
  Ints operator-() const { return Ints(0) - *this; }
  Ints operator*(Ints b) const { return _mm256_mullo_epi32(lanes, b.lanes); }
  Ints operator&(Ints b) const { return _mm256_and_si256(lanes, b.lanes); }
  Ints operator>>(int bits) const { return _mm256_srai_epi32(lanes, bits); }
};

inline Ints lesser(Ints a, Ints b) { return _mm256_min_epi32(a.lanes, b.lanes); }
inline Ints greater(Ints a, Ints b) { return _mm256_max_epi32(a.lanes, b.lanes); }

// Integers that need more than 32 bits. Under 2^53 a double holds them exactly, and AVX2 has all
// the operations for doubles that it lacks for int64_t.
struct Reals {
  __m256d lanes;

  Reals() = default;
  Reals(__m256d given) : lanes(given) {}
  Reals(__m128i given) : lanes(_mm256_cvtepi32_pd(given)) {}
  Reals(double value) : lanes(_mm256_set1_pd(value)) {}

  __m128i integers() const { return _mm256_cvttpd_epi32(lanes); }
  Reals operator+(Reals b) const { return _mm256_add_pd(lanes, b.lanes); }
  Reals operator-(Reals b) const { return _mm256_sub_pd(lanes, b.lanes); }
  Reals operator-() const { return Reals(0.0) - *this; }
  Reals operator*(Reals b) const { return _mm256_mul_pd(lanes, b.lanes); }
  Reals operator/(Reals b) const { return _mm256_div_pd(lanes, b.lanes); }
  Reals operator>>(int bits) const { return _mm256_floor_pd((*this * (1.0 / (1 << bits))).lanes); }
};

inline Reals floor(Reals a) { return _mm256_floor_pd(a.lanes); }
inline Reals lesser(Reals a, Reals b) { return _mm256_min_pd(a.lanes, b.lanes); }
inline Reals greater(Reals a, Reals b) { return _mm256_max_pd(a.lanes, b.lanes); }

inline Ints share_of(Ints part, Ints whole) {
  const auto quotient = [](Reals above, Reals below) {
    return ((above * double(1 << kShareBits) + (below >> 1)) / below).integers();
  };
  return _mm256_set_m128i(quotient(part.high(), whole.high()), quotient(part.low(), whole.low()));
}

// A column in Ints. With four blocks, its halves are the same.
template <int kLanes>
struct IntColumns {
  static constexpr int kBlocks = kLanes;
  using Column = Ints;

  static Ints collect(auto of) {
    const auto four = [&](int at) {
      return _mm_setr_epi32(of(at), of(at + 1), of(at + 2), of(at + 3));
    };
    return _mm256_set_m128i(four(kBlocks - 4), four(0));
  }

  // The values must fit T.
  template <class T>
  static void deposit(Ints column, T* out) {
    const __m128i shorts = _mm_packs_epi32(column.low(), column.high());
    const __m256i packed =
        sizeof(T) == 4
            ? column.lanes
            : _mm256_castsi128_si256(sizeof(T) == 2 ? shorts : _mm_packs_epi16(shorts, shorts));
    std::memcpy(out, &packed, kBlocks * sizeof(T));
  }
};

// fit_plane, for four blocks at a time.
template <int kBlocks>
void fit_planes(const int32_t (&to)[6][3][kBlocks], int16_t (&slopes)[6][3][kBlocks]) {
  for (int lane = 0; lane < kBlocks; lane += 4) {
    Reals given[6][3], fitted[6][3];
    UNROLL for (int side = 0; side < 6; ++side) {
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        given[side][axis] =
            _mm_loadu_si128(reinterpret_cast<const __m128i*>(&to[side][axis][lane]));
      }
    }
    fit_plane(given, fitted);
    UNROLL for (int side = 0; side < 6; ++side) {
      UNROLL for (int axis = 0; axis < 3; ++axis) {
        const __m128i wide = fitted[side][axis].integers();
        _mm_storeu_si64(&slopes[side][axis][lane], _mm_packs_epi32(wide, wide));
      }
    }
  }
}

// For motion.
struct FourBlocks : IntColumns<4> {
  using One = Lanes<int64_t>;
  using Wide = Lanes<Reals>;

  static Reals widen(const int8_t* factors) { return _mm_cvtepi8_epi32(_mm_loadu_si32(factors)); }
  static Reals widen(const int16_t* factors) { return _mm_cvtepi16_epi32(_mm_loadu_si64(factors)); }

  static Wide gather(const Row* rows, auto at) {
    __m128 v[4];
    UNROLL for (int i = 0; i < 4; ++i) v[i] = *reinterpret_cast<const __m128*>(rows + at(i));
    _MM_TRANSPOSE4_PS(v[0], v[1], v[2], v[3]);
    return Wide::of(_mm_castps_si128(v[0]), _mm_castps_si128(v[1]), _mm_castps_si128(v[2]));
  }

  static Wide gather_gap(const Row* rows, auto from, auto to) {
    return gather(rows, to) - gather(rows, from);
  }

  static void scatter(Wide value, Row* rows, auto at) {
    __m128 v[4] = {};
    UNROLL for (int c = 0; c < 3; ++c) v[c] = _mm_castsi128_ps(value[c].integers());
    _MM_TRANSPOSE4_PS(v[0], v[1], v[2], v[3]);
    UNROLL for (int i = 3; i >= 0; --i) reinterpret_cast<__m128*>(rows)[at(i)] = v[i];
  }

  static One get(const Wide& value, int lane) { return get_lane<One, double>(value, lane); }
  static void set(Wide& value, int lane, One part) { set_lane<double>(value, lane, part); }

  static uint32_t lanes_above(Wide value, Wide limit) {
    const Wide over = value - limit;
    const Reals most = greater(greater(over[0], over[1]), over[2]);
    return _mm256_movemask_pd(_mm256_cmp_pd(most.lanes, _mm256_setzero_pd(), _CMP_GT_OQ));
  }
};

// For color.
struct EightBlocks : IntColumns<8> {
  using One = ColorLanes;
  using Wide = Lanes<Ints>;

  static Ints widen(const int8_t* factors) { return _mm256_cvtepi8_epi32(_mm_loadu_si64(factors)); }
  static Ints widen(const int16_t* factors) {
    return _mm256_cvtepi16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(factors)));
  }

  static Wide gather(const Row* rows, auto at) {
    return channels_of([&](int i) { return two_rows(rows, at, i); });
  }

  static Wide gather_gap(const Row* rows, auto from, auto to) {
    return channels_of([&](int i) { return two_rows(rows, to, i) - two_rows(rows, from, i); });
  }

  static void scatter(Wide value, Row* rows, auto at) {
    auto* to = reinterpret_cast<__m128i*>(rows);
    __m256i v[4] = {value[0].lanes, value[1].lanes, value[2].lanes, _mm256_setzero_si256()};
    transpose(v);
    UNROLL for (int i = 3; i >= 0; --i) to[at(i + 4)] = _mm256_extracti128_si256(v[i], 1);
    UNROLL for (int i = 3; i >= 0; --i) to[at(i)] = _mm256_castsi256_si128(v[i]);
  }

  static One get(const Wide& value, int lane) { return get_lane<One, int32_t>(value, lane); }
  static void set(Wide& value, int lane, One part) { set_lane<int32_t>(value, lane, part); }

  // A bit for each lane in which any channel is above the limit. Neither may be under -1.
  static uint32_t lanes_above(Wide value, Wide limit) {
    const Wide room = limit - value;
    return _mm256_movemask_ps(_mm256_castsi256_ps(lesser(lesser(room[0], room[1]), room[2]).lanes));
  }

 private:
  static Ints two_rows(const Row* rows, auto at, int lane) {
    const auto row = [&](int i) { return *reinterpret_cast<const __m128i*>(rows + at(i)); };
    return _mm256_set_m128i(row(lane + 4), row(lane));
  }

  static Wide channels_of(auto pair) {
    __m256i v[4];
    UNROLL for (int i = 0; i < 4; ++i) v[i] = pair(i).lanes;
    transpose(v);
    return Wide::of(v[0], v[1], v[2]);
  }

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
