// A texture, sampled at every color sample of every face.
#pragma once

#include <span>

#include "cpu_fallback/native/workers.hpp"

namespace gpu_codec {

struct Image {
  const uint8_t* texels;
  int32_t height, width;
  int32_t wrap_u, wrap_v;
};

// `uv_faces` must index finite `uvs`.
void sample_faces(Workers& workers, const double* uvs, std::span<const int32_t> uv_faces,
                  const Image& image, int upsample, uint8_t* colors);

}  // namespace gpu_codec
