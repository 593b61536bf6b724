#include "cpu_fallback/native/texture.hpp"

#include <utility>

#include "cuda_kernels/arithmetic/texture.h"

namespace gpu_codec {
namespace {

// Samples wait here for a batch, so that each step is a flat loop that vectorizes across them.
class Sampler {
 public:
  static constexpr int kBatch = 256;

  Sampler(const Image& image, uint8_t* colors) : image_(image), colors_(colors) {}

  // Takes row `i` of a face's samples. v runs upward.
  void add(const UvPlane& u, const UvPlane& v, int i, int count) {
    const Image image = image_;  // a local copy cannot alias the batch
    for (int j = 0; j < count;) {
      int at = count_;
      for (const int stop = std::min(count, j + kBatch - at); j < stop; ++j, ++at) {
        x_[at] = Taps::position(u.at(i, j, image.wrap_u), image.width);
        y_[at] = Taps::position(kUvOne - v.at(i, j, image.wrap_v), image.height);
      }
      count_ = at;
      if (at == kBatch) flush();
    }
  }

  void flush() {
    const Image image = image_;
    const int count = std::exchange(count_, 0);
    if (count == 0) return;
    int32_t columns[kBatch], rows[2][kBatch], x_weights[kBatch], y_weights[kBatch];
    for (int i = 0; i < count; ++i) {
      const Taps x(x_[i], image.width), y(y_[i], image.height);
      columns[i] = x.first, x_weights[i] = x.weight;
      rows[0][i] = y.first, rows[1][i] = y.second, y_weights[i] = y.weight;
    }
    // Past the last column, the second texel of a pair has no weight.
    uint64_t pairs[2][kBatch];
    const size_t texels = size_t(image.height) * image.width;
    for (int i = 0; i < count; ++i) {
      UNROLL for (int row = 0; row < 2; ++row) {
        const size_t first = size_t(rows[row][i]) * image.width + columns[i];
        if (first + 3 <= texels) [[likely]]
          std::memcpy(&pairs[row][i], image.texels + 3 * first, 8);
        else
          std::memcpy(&(pairs[row][i] = 0), image.texels + 3 * first, 3 * (texels - first));
      }
    }
    uint32_t words[kBatch];
    for (int i = 0; i < count; ++i) {
      const auto texel = [&](int row, int column) {
        const auto word = int32_t(pairs[row][i] >> 24 * column);
        return Lanes<int32_t>::of(word & 0xFF, word >> 8 & 0xFF, word >> 16 & 0xFF);
      };
      const auto rgb = blend_texels(texel, x_weights[i], y_weights[i]);
      words[i] = rgb[0] | rgb[1] << 8 | rgb[2] << 16;
    }
    uint8_t* const out = std::exchange(colors_, colors_ + 3 * count);
    UNROLL for (int i = 0; i < count - 1; ++i) std::memcpy(out + 3 * i, &words[i], 4);
    std::memcpy(out + 3 * (count - 1), &words[count - 1], 3);
  }

 private:
  const Image image_;
  uint8_t* colors_;
  int count_ = 0;
  int32_t x_[kBatch], y_[kBatch];
};

}  // namespace

void sample_faces(Workers& workers, const double* uvs, std::span<const int32_t> uv_faces,
                  const Image& image, int upsample, uint8_t* colors) {
  const size_t per_face = (upsample + 1) * (upsample + 2) / 2;
  workers.for_spans(uv_faces.size() / 3, 512, [&](size_t begin, size_t end) {
    Sampler sampler(image, colors + 3 * per_face * begin);
    for (size_t face = begin; face < end; ++face) {
      const double *a = uvs + 2 * size_t(uv_faces[3 * face]),
                   *b = uvs + 2 * size_t(uv_faces[3 * face + 1]),
                   *c = uvs + 2 * size_t(uv_faces[3 * face + 2]);
      const UvPlane u(a[0], b[0], c[0], upsample), v(a[1], b[1], c[1], upsample);
      for (int i = 0; i <= upsample; ++i) sampler.add(u, v, i, upsample + 1 - i);
    }
    sampler.flush();
  });
}

}  // namespace gpu_codec
