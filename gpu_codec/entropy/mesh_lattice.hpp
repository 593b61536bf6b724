// A mesh that was once quantized more coarsely than the voxels uses few of the coordinates on each
// axis. Its low bits would look like noise, so it is coded by places in a list of those
// coordinates.
#pragma once

#include <algorithm>
#include <optional>

#include "gpu_codec/entropy/mesh_numbers.hpp"

namespace gpu_codec::mesh {

// For each axis, coordinates in increasing order.
using Lattice = std::array<std::vector<int32_t>, 3>;

// Evenly spaced coordinates that include all those used. Empty if two used ones are adjacent.
inline std::vector<int32_t> find_rungs(std::span<const Voxel> voxels, int axis, int depth) {
  std::vector<bool> is_used((size_t{1} << depth) + 2);
  std::vector<int32_t> used;
  for (const Voxel& voxel : voxels) {
    const int32_t at = voxel[axis] + 1;
    if (is_used[at - 1] || is_used[at + 1]) return {};
    if (!is_used[at]) used.push_back(voxel[axis]);
    is_used[at] = true;
  }
  if (used.size() < 2) return used;
  std::ranges::sort(used);

  // The spacing is seldom whole: it is the mean of the gaps that are one rung wide.
  int64_t least = 1 << depth, span = 0, gaps = 0;
  for (size_t i = 1; i < used.size(); ++i) least = std::min<int64_t>(least, used[i] - used[i - 1]);
  for (size_t i = 1; i < used.size(); ++i) {
    if (used[i] - used[i - 1] <= least + 1) span += used[i] - used[i - 1], ++gaps;
  }
  std::vector<int32_t> rungs = {used[0]};
  for (size_t i = 1; i < used.size(); ++i) {
    const int64_t gap = used[i] - used[i - 1], steps = (2 * gap * gaps + span) / (2 * span);
    for (int64_t step = 1; step <= steps; ++step)
      rungs.push_back(static_cast<int32_t>(used[i - 1] + gap * step / steps));
  }
  return rungs;
}

// The decoder fills in an empty `lattice`.
template <class Coder>
void code_lattice(Coder& coder, Lattice& lattice, int depth) {
  NumberModel changes;
  for (std::vector<int32_t>& rungs : lattice) {
    rungs.resize(1 + code_raw_bits(coder, static_cast<uint32_t>(rungs.size()) - 1, depth));
    rungs[0] = code_raw_bits(coder, rungs[0], depth);
    const auto gaps = std::max(static_cast<int32_t>(rungs.size()) - 1, 1);
    const int64_t spacing = code_raw_bits(coder, (rungs.back() - rungs[0]) / gaps, depth);
    for (size_t i = 1; i < rungs.size(); ++i) {
      const int64_t expected = rungs[i - 1] + spacing;
      const uint32_t change = changes.code(coder, fold(static_cast<int32_t>(rungs[i] - expected)));
      rungs[i] = checked_coordinate(expected + unfold(change), depth);
    }
  }
}

// The mesh's lattice, if it has one that saves more bits than it costs.
inline std::optional<Lattice> find_lattice(std::span<const Voxel> voxels, int depth) {
  Lattice lattice;
  uint64_t saved_quarter_bits = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const std::vector<int32_t>& rungs = lattice[axis] = find_rungs(voxels, axis, depth);
    if (rungs.empty()) return std::nullopt;
    if (rungs.size() == 1) continue;
    const auto gaps = static_cast<int32_t>(rungs.size()) - 1;
    saved_quarter_bits +=
        log_level(4 * (rungs.back() - rungs.front()) / gaps - 4) * uint64_t{voxels.size()};
  }
  RangeEncoder trial;
  code_lattice(trial, lattice, depth);
  if (saved_quarter_bits <= 32 * uint64_t{trial.finish().size()}) return std::nullopt;
  return lattice;
}

inline std::vector<Voxel> to_places(const Lattice& lattice, std::span<const Voxel> voxels) {
  std::vector<Voxel> places(voxels.size());
  for (int axis = 0; axis < 3; ++axis) {
    const std::vector<int32_t>& rungs = lattice[axis];
    std::vector<int32_t> place_of(rungs.back() + 1);
    for (size_t i = 0; i < rungs.size(); ++i) place_of[rungs[i]] = static_cast<int32_t>(i);
    for (size_t i = 0; i < voxels.size(); ++i) places[i][axis] = place_of[voxels[i][axis]];
  }
  return places;
}

inline void from_places(const Lattice& lattice, std::span<Voxel> places) {
  for (Voxel& place : places) {
    for (int axis = 0; axis < 3; ++axis) {
      if (static_cast<size_t>(place[axis]) >= lattice[axis].size())
        throw StreamError("a vertex lies outside the mesh's lattice");
      place[axis] = lattice[axis][place[axis]];
    }
  }
}

}  // namespace gpu_codec::mesh
