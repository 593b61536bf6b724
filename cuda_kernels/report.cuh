// What the encoder's kernels tell the host of one frame, in one buffer. report.py reads it.
#pragma once

#include "tree.cuh"

namespace gpu_codec {

// A row of integers that are not all zero.
struct alignas(16) Nonzero {
  int32_t node;
  int32_t values[3];
};

// Starts each frame as zeros. Motion's nonzeros follow it in memory, and color's follow those.
struct alignas(16) Report {
  int64_t parting_error;
  int32_t counts[2];  // of nonzeros: motion's, then color's
  int32_t rejected;   // once it is set, no kernel changes what the frames hand on
  int32_t has_moved;  // whether any vertex has left its key voxel
  uint8_t blends[2][kMaxLevels];

  ELEMENT void reject() { atomicOr(&rejected, 1); }

  ELEMENT Nonzero* nonzeros(int slot) {
    return reinterpret_cast<Nonzero*>(this + 1) + (slot == 0 ? 0 : counts[0]);
  }
};

static_assert(sizeof(Report) == 80, "HEADER in report.py");

}  // namespace gpu_codec
