// Bilinear sampling of a texture at every color sample.
#include "arithmetic/refine.h"
#include "arithmetic/texture.h"
#include "report.cuh"
#include "views.cuh"

using namespace gpu_codec;

// Thread i takes UV i and face i.
KERNEL check_texture(Numbers uvs, int64_t uv_count, Numbers uv_faces, int32_t faces,
                     Report* report) {
  const int32_t i = thread_index();
  if (i < uv_count && !(is_finite(uvs.real(i, 0)) && is_finite(uvs.real(i, 1)))) report->reject();
  if (i >= faces) return;
  UNROLL for (int corner = 0; corner < 3; ++corner) {
    const int64_t index = uv_faces.integer(i, corner);
    if (index < 0 || index >= uv_count) report->reject();
  }
}

// A thread takes one sample. With no `report`, the host has checked the texture.
KERNEL sample_faces(Numbers uvs, Numbers uv_faces, Pixels image, int32_t height, int32_t wrap_u,
                    int32_t wrap_v, int32_t upsample, int32_t count, const Report* report,
                    uint8_t* colors) {
  if (report && report->rejected) return;
  // A plane costs divisions of doubles, so the tile works out each of its faces' once.
  __shared__ UvPlane planes[kThreads / 3 + 2][2];
  const int32_t per_face = (upsample + 1) * (upsample + 2) / 2;
  const int32_t first_sample = blockIdx.x * kThreads, first_face = first_sample / per_face;
  const int32_t last_face = min(first_sample + kThreads - 1, count - 1) / per_face;
  if (const int32_t face = first_face + threadIdx.x / 2; face <= last_face) {
    const int axis = threadIdx.x % 2;
    const auto uv = [&](int corner) { return uvs.real(uv_faces.integer(face, corner), axis); };
    planes[face - first_face][axis] = UvPlane(uv(0), uv(1), uv(2), upsample);
  }
  __syncthreads();

  const int32_t sample = thread_index();
  if (sample >= count) return;
  const UvPlane* const plane = planes[sample / per_face - first_face];
  const GridPoint at = grid_point(sample % per_face, upsample);
  // v runs upward.
  const Taps x(Taps::position(plane[0].at(at.i, at.j, wrap_u), image.columns), image.columns);
  const Taps y(Taps::position(kUvOne - plane[1].at(at.i, at.j, wrap_v), height), height);
  const auto texel = [&](int row, int column) {
    return image.at(row ? y.second : y.first, column ? x.second : x.first);
  };
  put_color(colors, sample, blend_texels(texel, x.weight, y.weight));
}
