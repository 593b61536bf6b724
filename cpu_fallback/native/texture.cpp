#include "cpu_fallback/native/texture.hpp"

#include "cuda_kernels/arithmetic/texture.h"

namespace gpu_codec {

void sample_faces(Workers& workers, const double* uvs, std::span<const int32_t> uv_faces,
                  const Image& given, int upsample, uint8_t* colors) {
  const size_t per_face = (upsample + 1) * (upsample + 2) / 2;
  workers.for_spans(uv_faces.size() / 3, 512, [&](size_t begin, size_t end) {
    const Image image = given;  // a local copy cannot alias the output
    const size_t last = size_t(image.height) * image.width - 1;
    const auto texel = [&](size_t row, size_t column) {
      return load_color(image.texels, row * image.width + column, last);
    };
    uint8_t* out = colors + 3 * per_face * begin;
    for (size_t face = begin; face < end; ++face) {
      const double *a = uvs + 2 * size_t(uv_faces[3 * face]),
                   *b = uvs + 2 * size_t(uv_faces[3 * face + 1]),
                   *c = uvs + 2 * size_t(uv_faces[3 * face + 2]);
      const UvPlane u(a[0], b[0], c[0], upsample), v(a[1], b[1], c[1], upsample);
      for (int i = 0; i <= upsample; ++i) {
        for (int j = 0; j <= upsample - i; ++j, out += 3) {
          uint8_t bytes[4];
          narrow_bytes(sample_texture(texel, image.width, image.height, u.at(i, j, image.wrap_u),
                                      v.at(i, j, image.wrap_v)),
                       bytes);
          std::memcpy(out, bytes, 3);
        }
      }
    }
  });
}

}  // namespace gpu_codec
