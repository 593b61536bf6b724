// Motion on its way to and from the signal coder: each vertex's displacement from the center of its
// voxel in the key pose.
#include "arithmetic/grid.h"
#include "arithmetic/parting.h"
#include "report.cuh"
#include "views.cuh"
#include "voxelize.cuh"

using namespace gpu_codec;

// A thread takes one corner.
KERNEL compare_faces(Numbers faces, const int32_t* key_faces, int32_t corners, Report* report) {
  const int32_t i = thread_index();
  if (i < corners && faces.integer(i / 3, i % 3) != key_faces[i]) report->reject();
}

KERNEL displace_vertices(Numbers vertices, const int32_t* key_voxels, Grid grid, int32_t count,
                         Row* displacements, Report* report) {
  const int32_t vertex = thread_index();
  if (vertex >= count) return;
  bool has_moved = false;
  Row row = {};
  UNROLL for (int axis = 0; axis < 3; ++axis) {
    const double moved = grid.to_fixed(vertices.real(vertex, axis), axis) -
                         double(voxel_center(key_voxels[3 * vertex + axis]));
    if (fabs(moved) <= kMaxDisplacement) {
      row.channel[axis] = int32_t(moved);
      has_moved |= fabs(moved) > kHalfVoxel;
    } else {
      report->reject();
    }
  }
  displacements[vertex] = row;
  if (has_moved) atomicOr(&report->has_moved, 1);
}

// `may_rest` is KeyPose's, in interface.py.
KERNEL average_displacements(Voxels voxels, const Row* displacements, int32_t may_rest,
                             const Report* report, Row* leaves) {
  const int32_t voxel = thread_index();
  const Lanes<int64_t> sum = voxels.sum(
      voxel, [&](int32_t vertex) { return Lanes<int32_t>::load(displacements[vertex]); });
  if (voxel >= voxels.count) return;
  const int32_t size = voxels.size(voxel);
  const bool rests = may_rest && !report->has_moved;
  leaves[voxel] =
      rests ? Row{} : Lanes<int64_t>::of(sum[0] / size, sum[1] / size, sum[2] / size).row();
}

// Takes kPartingProbes threads.
KERNEL probe_parting(Voxels samples, int32_t upsample, const int32_t* faces,
                     const Row* displacements, Pixels colors, Report* report) {
  const int32_t stride = parting_stride(samples.count), voxel = thread_index() * stride;
  int64_t error = 0;
  if (voxel < samples.count) {
    const int32_t begin = samples.starts[voxel], end = samples.starts[voxel + 1];
    error = parting_error(samples.order[begin], samples.order[end - 1], end - begin, upsample,
                          faces, displacements, colors);
  }
  warp_add(&report->parting_error, error * stride);
}

// A thread takes one coordinate. A key frame has no `leaves`.
KERNEL place_vertices(const int32_t* key_voxels, const Row* leaves, const int32_t* leaf_of_vertex,
                      const __grid_constant__ Grid grid, int32_t count, Reals vertices) {
  const int32_t i = thread_index(), axis = i % 3;
  if (i >= 3 * count) return;
  const int32_t moved = leaves ? leaves[leaf_of_vertex[i / 3]].channel[axis] : 0;
  vertices.put(i, grid.to_user(voxel_center(key_voxels[i]) + moved, axis));
}
