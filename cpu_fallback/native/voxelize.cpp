// One pass deals the items into buckets by the top of their codes. Neighboring items mostly go to
// one bucket, so its writes stream; each bucket is then small enough to sort within the cache.
#include "cpu_fallback/native/voxelize.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "cuda_kernels/arithmetic/morton.h"
#include "cuda_kernels/arithmetic/refine.h"

namespace gpu_codec {
namespace {

constexpr int kMaxBucketBits = 15;

constexpr auto kSpread = [] {
  std::array<uint32_t, 1024> table{};
  for (uint32_t i = 0; i < table.size(); ++i) table[i] = uint32_t(spread_bits(i));
  return table;
}();

// Code is uint32_t up to ten levels, which halves the memory that the sort moves.
template <class Code>
Code table_code(int32_t x, int32_t y, int32_t z) {
  const auto ten_levels = [](int32_t a, int32_t b, int32_t c) {
    return kSpread[a] << 2 | kSpread[b] << 1 | kSpread[c];
  };
  if constexpr (sizeof(Code) == 4) {
    return ten_levels(x, y, z);
  } else {
    return Code{ten_levels(x >> 10, y >> 10, z >> 10)} << 30 |
           ten_levels(x & 1023, y & 1023, z & 1023);
  }
}

template <class Code>
struct Items {
  Code* codes;
  int32_t* order;

  Items operator+(size_t skipped) const { return {codes + skipped, order + skipped}; }
};

// One pass of a counting sort: `next` says where each digit's items go, and ends up past them.
//
// A load may have to wait until it is known where earlier stores go. So a few items are loaded
// before any of them is stored.
template <class Code>
void deal(const Code* codes, auto number_of, size_t count, Items<Code> to, uint32_t* next,
          auto digit) {
  const auto deal_run = [=]<size_t kRun>(size_t first) {
    Code run[kRun];
    int32_t numbers[kRun];
    uint32_t places[kRun];
    UNROLL for (size_t i = 0; i < kRun; ++i) {
      run[i] = codes[first + i];
      numbers[i] = number_of(first + i);
    }
    UNROLL for (size_t i = 0; i < kRun; ++i) places[i] = next[digit(run[i])]++;
    UNROLL for (size_t i = 0; i < kRun; ++i) {
      to.codes[places[i]] = run[i];
      to.order[places[i]] = numbers[i];
    }
  };
  size_t first = 0;
  for (; first + 4 <= count; first += 4) deal_run.template operator()<4>(first);
  for (; first < count; ++first) deal_run.template operator()<1>(first);
}

template <class Code>
void deal(Items<Code> from, size_t count, Items<Code> to, std::span<uint32_t> counts, auto digit) {
  std::exclusive_scan(counts.begin(), counts.end(), counts.begin(), 0u);
  deal(from.codes, [=](size_t i) { return from.order[i]; }, count, to, counts.data(), digit);
}

// A stable sort of `count` items by their low `bits`.
template <class Code>
void sort_bucket(Items<Code> items, Items<Code> scratch, size_t count, int bits) {
  if (count <= 24) {
    for (size_t i = 1; i < count; ++i) {
      for (size_t j = i; j > 0 && items.codes[j] < items.codes[j - 1]; --j) {
        std::swap(items.codes[j], items.codes[j - 1]);
        std::swap(items.order[j], items.order[j - 1]);
      }
    }
    return;
  }
  // Digits go in pairs: out to the scratch, and back.
  const int pairs = (bits + 17) / 18, digit_bits = pairs ? (bits + 2 * pairs - 1) / (2 * pairs) : 0;
  const uint32_t mask = (1u << digit_bits) - 1;
  for (int shift = 0; shift < bits; shift += 2 * digit_bits) {
    const auto low = [=](Code code) { return code >> shift & mask; };
    const auto high = [=](Code code) { return code >> shift >> digit_bits & mask; };
    uint32_t counts[2][512];
    for (auto& each : counts) std::fill_n(each, mask + 1, 0);
    for (size_t i = 0; i < count; ++i) {
      ++counts[0][low(items.codes[i])];
      ++counts[1][high(items.codes[i])];
    }
    deal(items, count, scratch, {counts[0], mask + 1}, low);
    deal(scratch, count, items, {counts[1], mask + 1}, high);
  }
}

// As sort_bucket. A scene that fills little of its cube has few buckets, too large for the cache,
// and those are first dealt again.
template <class Code>
void sort_any_bucket(Items<Code> items, Items<Code> scratch, size_t count, int bits) {
  if (count < (1 << 15) || bits <= kMaxBucketBits) return sort_bucket(items, scratch, count, bits);
  const int digit_bits = std::min(bits - kMaxBucketBits, 12), low_bits = bits - digit_bits;
  const auto digit = [=](Code code) { return code >> low_bits & ((1u << digit_bits) - 1); };
  std::vector<uint32_t> counts(size_t{1} << digit_bits);
  for (size_t i = 0; i < count; ++i) ++counts[digit(items.codes[i])];
  deal(items, count, scratch, counts, digit);
  for (uint32_t begin = 0; const uint32_t end : counts) {
    std::copy(scratch.codes + begin, scratch.codes + end, items.codes + begin);
    std::copy(scratch.order + begin, scratch.order + end, items.order + begin);
    sort_any_bucket(items + begin, scratch, end - begin, low_bits);
    begin = end;
  }
}

// Keeps one of each run of equal codes.
template <class Code>
void find_voxels(Workers& workers, const Buffer<Code>& sorted, Voxels& voxels) {
  constexpr size_t kGrain = 1 << 12;
  const size_t count = sorted.size();
  std::vector<size_t> firsts(Workers::span_count(count, kGrain) + 1);
  workers.for_spans(count, kGrain, [&](size_t begin, size_t end) {
    uint32_t found = begin == 0;
    for (size_t i = std::max<size_t>(begin, 1); i < end; ++i) found += sorted[i] != sorted[i - 1];
    firsts[begin / kGrain + 1] = found;
  });
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  voxels.codes = Buffer<int64_t>(firsts.back());
  voxels.starts = Buffer<int32_t>(firsts.back() + 1);
  voxels.starts[firsts.back()] = int32_t(count);
  workers.for_spans(count, kGrain, [&](size_t begin, size_t end) {
    int32_t starts[kGrain + 1];
    size_t found = 0;
    for (size_t i = begin; i < end; ++i) {
      starts[found] = int32_t(i);
      found += i == 0 || sorted[i] != sorted[i - 1];
    }
    const size_t first = firsts[begin / kGrain];
    for (size_t v = 0; v < found; ++v) {
      voxels.starts[first + v] = starts[v];
      voxels.codes[first + v] = int64_t(sorted[starts[v]]);
    }
  });
}

template <class Code>
Voxels sort_into_voxels(Workers& workers, Buffer<Code> codes, int depth) {
  const size_t count = codes.size();
  const int bucket_bits = std::min({kMaxBucketBits, 3 * depth, int(std::bit_width(count / 16))});
  const int low_bits = 3 * depth - bucket_bits;
  const size_t buckets = size_t{1} << bucket_bits;
  const size_t grain = std::max<size_t>(count / workers.threads() + 1, 1 << 16);
  std::vector<std::vector<uint32_t>> next(Workers::span_count(count, grain),
                                          std::vector<uint32_t>(buckets));
  const auto bucket_of = [=](Code code) { return code >> low_bits; };
  workers.for_spans(count, grain, [&, bucket_of](size_t begin, size_t end) {
    uint32_t* const counts = next[begin / grain].data();
    for (size_t i = begin; i < end; ++i) ++counts[bucket_of(codes[i])];
  });
  std::vector<uint32_t> bounds(buckets + 1);
  for (size_t bucket = 0; bucket < buckets; ++bucket) {
    uint32_t at = bounds[bucket];
    for (auto& span : next) at += std::exchange(span[bucket], at);
    bounds[bucket + 1] = at;
  }

  Voxels voxels;
  voxels.order = Buffer<int32_t>(count);
  const Buffer<Code> sorted(count);
  const Items<Code> items{sorted.data(), voxels.order.data()};
  workers.for_spans(count, grain, [&](size_t begin, size_t end) {
    deal(
        &codes[begin], [=](size_t i) { return int32_t(begin + i); }, end - begin, items,
        next[begin / grain].data(), bucket_of);
  });
  const int64_t last_code = count ? int64_t(codes[count - 1]) : 0;
  codes = {};
  // A task takes the buckets that start among its items.
  workers.for_spans(count, 1 << 15, [&](size_t first_item, size_t end_item) {
    const size_t begin = std::ranges::lower_bound(bounds, first_item) - bounds.begin();
    const size_t end = std::ranges::lower_bound(bounds, end_item) - bounds.begin();
    uint32_t largest = 0;
    for (size_t b = begin; b < end; ++b) largest = std::max(largest, bounds[b + 1] - bounds[b]);
    const Buffer<Code> spare_codes(largest);
    const Buffer<int32_t> spare_order(largest);
    for (size_t b = begin; b < end; ++b) {
      sort_any_bucket(items + bounds[b], {spare_codes.data(), spare_order.data()},
                      bounds[b + 1] - bounds[b], low_bits);
    }
  });
  find_voxels(workers, sorted, voxels);
  const std::span found(voxels.codes.data(), voxels.count());
  voxels.of_last_item = std::ranges::lower_bound(found, last_code) - found.begin();
  return voxels;
}

// `fill(codes)` writes the code of each of `count` items.
template <class Fill>
Voxels voxelize(Workers& workers, size_t count, int depth, const Fill& fill) {
  const auto run = [&]<class Code>(Buffer<Code> codes) {
    fill(codes.data());
    return sort_into_voxels(workers, std::move(codes), depth);
  };
  return depth <= 10 ? run(Buffer<uint32_t>(count)) : run(Buffer<uint64_t>(count));
}

}  // namespace

Voxels voxelize_cells(Workers& workers, std::span<const int32_t> cells, int depth) {
  return voxelize(workers, cells.size() / 3, depth, [&]<class Code>(Code* codes) {
    for (size_t i = 0; i < cells.size(); i += 3)
      *codes++ = table_code<Code>(cells[i], cells[i + 1], cells[i + 2]);
  });
}

Voxels voxelize_samples(Workers& workers, const int32_t* corners, std::span<const int32_t> faces,
                        int upsample, int finer, int depth) {
  const size_t per_face = (upsample + 1) * (upsample + 2) / 2;
  return voxelize(workers, faces.size() / 3 * per_face, depth, [&]<class Code>(Code* codes) {
    workers.for_spans(faces.size() / 3, 1 << 10, [&](size_t begin, size_t end) {
      const Refinement refinement(upsample, finer);
      Code* out = codes + begin * per_face;
      for (size_t face = begin; face < end; ++face) {
        int32_t at[3][3];
        for (int k = 0; k < 3; ++k)
          std::copy_n(corners + 3 * size_t(faces[3 * face + k]), 3, at[k]);
        for (int i = 0; i <= upsample; ++i) {
          for (int j = 0; j <= upsample - i; ++j) {
            const auto along = [&](int a) {
              return refinement.coordinate(at[0][a], at[1][a], at[2][a], i, j);
            };
            *out++ = table_code<Code>(along(0), along(1), along(2));
          }
        }
      }
    });
  });
}

template <class Real>
Voxels voxelize_points(Workers& workers, std::span<const Real> points, const Grid& grid,
                       int depth) {
  // The clamp matters only if the caller changes the points meanwhile; it also turns NaN to 0.
  const double last = double((int64_t{1} << (depth + kFractionBits)) - 1);
  return voxelize(workers, points.size() / 3, depth, [&]<class Code>(Code* codes) {
    workers.for_spans(points.size() / 3, 1 << 14, [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) {
        const auto along = [&](int a) {
          return int32_t(std::min(last, std::max(0.0, grid.to_fixed(points[3 * i + a], a)))) >>
                 kFractionBits;
        };
        codes[i] = table_code<Code>(along(0), along(1), along(2));
      }
    });
  });
}

template Voxels voxelize_points(Workers&, std::span<const float>, const Grid&, int);
template Voxels voxelize_points(Workers&, std::span<const double>, const Grid&, int);

Buffer<int32_t> spread_over_items(Workers& workers, std::span<const int32_t> starts,
                                  const int32_t* order, const int32_t* values) {
  constexpr size_t kGrain = 1 << 13;
  Buffer<int32_t> found(starts.back());
  workers.for_spans(found.size(), kGrain, [=, out = found.data()](size_t begin, size_t end) {
    // Marking where voxels start spares a loop over each one's few items.
    auto start = std::ranges::upper_bound(starts, int32_t(begin));
    const int32_t* value = values + (start - starts.begin() - 1);
    uint8_t is_start[kGrain] = {};
    for (; size_t(*start) < end; ++start) is_start[*start - begin] = 1;
    UNROLL for (size_t i = begin; i < end; ++i) out[order[i]] = *(value += is_start[i - begin]);
  });
  return found;
}

}  // namespace gpu_codec
