// Codes the voxel of a new site from the surface beside it.
//
// A site strays from its prediction far more along the surface than off it. So the axis nearest
// the normal goes last, predicted from the tangent plane at the other two. Both predictions are
// linear, with weights learned as the mesh is coded (normalized least mean squares).
#pragma once

#include <algorithm>
#include <cstdlib>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

// Recent prediction errors near a site, in 1/16 voxel.
struct Spread {
  int32_t along = 0, off = 0;
};

// What is known around a gate. Sums of these stay far inside int64 at depth 20.
struct Surroundings {
  static constexpr int kArms = 6;
  static constexpr int kShapes = 24;

  Voxel origin;                   // the gate's start
  std::array<Voxel, kArms> arms;  // steps between nearby sites; the first two span the gate's face
  Voxel normal;
  Voxel gate_direction;
  int32_t length;  // of the nearby edges, in 1/16 voxel
  Spread spread;
  int shape;
};

// A coordinate, given a prediction and the error to expect.
class ResidualModel {
 public:
  static constexpr int kHints = 32;

  // `predicted` and `expected` are in 1/16 voxel. `scale` is a second guess at the error's size.
  template <class Coder>
  int32_t code(Coder& coder, int32_t coordinate, int64_t predicted, int32_t expected, int32_t scale,
               int hint, int shape, int depth) {
    predicted = std::clamp<int64_t>(predicted, 0, (int64_t{16} << depth) - 16);
    const auto nearest = static_cast<int32_t>((predicted + 8) >> 4);
    const int lean = static_cast<int>(predicted - 16 * nearest);
    const int side = lean < 0 ? -1 : 1;
    const uint32_t rank = fold((coordinate - nearest) * side);

    const int level = log_level(expected);
    const int shift = std::max(level - 16, 0) >> 2;
    auto& by_level = by_level_[std::min(level - 4 * shift + 4 * std::min(shift, 2), 31)];
    auto& by_scale = by_scale_[std::clamp(log_level(scale) - 4 * shift, 0, 47)];
    auto& by_hint = by_hint_[hint];
    auto& by_shape = by_shape_[level < 15 ? Surroundings::kShapes + std::abs(lean) : shape];
    uint32_t high = 0;
    while (high < kUnary && code_bit(coder, rank >> shift > high, by_level[high], by_scale[high],
                                     by_hint[high], by_shape[high]))
      ++high;
    if (high == kUnary) high += excess_.code(coder, (rank >> shift) - kUnary);
    if (high >> (22 - shift)) throw StreamError("a vertex lies outside the voxel grid");
    const uint32_t coded = high << shift | code_raw_bits(coder, rank, shift);
    return checked_coordinate(nearest + unfold(coded) * side, depth);
  }

  // Four steps an octave.
  static int log_level(uint32_t value) {
    const int octave = width_of(value + 4) - 3;
    return 4 * octave + static_cast<int>((value + 4) >> octave) - 4;
  }

 private:
  static constexpr uint32_t kUnary = 12;

  Cells<32, kUnary> by_level_;
  Cells<48, kUnary> by_scale_;
  Cells<kHints, kUnary> by_hint_;
  Cells<Surroundings::kShapes + 9, kUnary> by_shape_;
  NumberModel excess_;
};

class PositionModel {
 public:
  // Returns the voxel, and leaves the new site's spread in `near.spread`.
  template <class Coder>
  Voxel code(Coder& coder, Voxel voxel, Surroundings& near, int depth) {
    const Voxel size = {std::abs(near.normal[0]), std::abs(near.normal[1]),
                        std::abs(near.normal[2])};
    const int z = size[2] > std::max(size[0], size[1]) ? 2 : size[1] > size[0];
    const int x = (z + 1) % 3, y = (z + 2) % 3;
    const int32_t rise = near.normal[z] ? near.normal[z] : 1;
    const int64_t slope_x = near.normal[x] * 4096 / rise, slope_y = near.normal[y] * 4096 / rise;

    // Everything from here on is in 1/16 voxel, from the gate's start.
    Inputs xs, ys, heights;
    for (int i = 0; i < Surroundings::kArms; ++i) {
      const Voxel& arm = near.arms[i];
      xs[i] = 16 * arm[x], ys[i] = 16 * arm[y];
      heights[i] = 16 * arm[z] + ((slope_x * arm[x] + slope_y * arm[y]) >> 8);
    }
    const Voxel outward = cross(near.gate_direction, heading_of(near.normal).direction);
    xs.back() = int64_t{outward[x]} * near.length >> kUnitBits;
    ys.back() = int64_t{outward[y]} * near.length >> kUnitBits;
    heights.back() = near.normal[z] < 0 ? -near.length / 16 : near.length / 16;

    Weights &along = along_[near.shape], &off = off_[near.shape];
    const int64_t guess_x = xs[0] - xs[1] + along.apply(xs);
    const int64_t guess_y = ys[0] - ys[1] + along.apply(ys);
    const int64_t guess_height = heights[0] - heights[1] + off.apply(heights);
    const auto code_axis = [&](int order, int axis, int64_t guess, int32_t expected, int32_t scale,
                               int hint) {
      voxel[axis] = residuals_[order].code(coder, voxel[axis], 16 * near.origin[axis] + guess,
                                           expected, scale, hint, near.shape, depth);
      return int64_t{16} * (voxel[axis] - near.origin[axis]);
    };
    const auto surprise = [&](int64_t error) {
      return static_cast<int>(std::min<int64_t>(2 * std::abs(error) / (near.spread.along + 1), 7));
    };
    const auto quarter = [](int64_t slope) {
      return static_cast<int>(std::min<int64_t>(std::abs(slope) >> 10, 3));
    };
    const int64_t step_x =
        code_axis(0, x, guess_x, near.spread.along, near.length,
                  4 * (std::min(std::abs(near.gate_direction[x]) >> 6, 7)) + quarter(slope_x));
    const int64_t error_x = step_x - guess_x;
    const int64_t step_y = code_axis(1, y, guess_y, near.spread.along, near.length,
                                     4 * surprise(error_x) + quarter(slope_y));
    const int64_t error_y = step_y - guess_y;
    const int64_t error_along = (std::abs(error_x) + std::abs(error_y)) >> 1;
    const int64_t plane = -((slope_x * step_x + slope_y * step_y) >> 12);
    const int64_t rough = std::min<int64_t>((std::abs(heights[0]) + std::abs(heights[1]) +
                                             std::abs(heights[2]) + std::abs(heights[3])) >>
                                                1,
                                            1 << 24);
    const int64_t error_off =
        code_axis(
            2, z, plane + guess_height, near.spread.off, static_cast<int32_t>(rough),
            4 * surprise(error_along) + quarter((std::abs(slope_x) + std::abs(slope_y)) >> 1)) -
        plane - guess_height;

    Inputs gradient;
    int64_t energy = 4096;
    for (int i = 0; i < kInputs; ++i) {
      gradient[i] = error_x * xs[i] + error_y * ys[i];
      energy += xs[i] * xs[i] + ys[i] * ys[i];
    }
    along.learn(gradient, energy + 8 * (error_x * error_x + error_y * error_y), 4);
    energy = 1024;
    for (int i = 0; i < kInputs; ++i) {
      gradient[i] = error_off * heights[i];
      energy += heights[i] * heights[i];
    }
    off.learn(gradient, energy + 8 * error_off * error_off, 4);

    const auto blend = [](int32_t old, int64_t error, int share) {
      return static_cast<int32_t>(
          (old * int64_t{16 - share} + share * std::min<int64_t>(error, 1 << 24) + 8) >> 4);
    };
    near.spread = {blend(near.spread.along, error_along, 4),
                   blend(near.spread.off, std::abs(error_off), 4)};
    return voxel;
  }

 private:
  static constexpr int kInputs = Surroundings::kArms + 1;
  using Inputs = std::array<int64_t, kInputs>;

  struct Weights {
    Inputs values{};  // in units of 2^-16
    int uses = 0;

    int64_t apply(const Inputs& inputs) const {
      int64_t sum = 1 << 15;
      for (int i = 0; i < kInputs; ++i) sum += values[i] * inputs[i];
      return sum >> 16;
    }

    void learn(const Inputs& gradient, int64_t energy, int rate) {
      const int shift = width_of(energy) + std::min(width_of(uses++ >> 4), rate) - 16 + 0;
      for (int i = 0; i < kInputs; ++i) {
        const int64_t step = ((gradient[i] << 6 >> (shift + 5)) + 1) >> 1;
        values[i] = std::clamp<int64_t>(values[i] + step, -(1 << 17), 1 << 17);
      }
    }
  };

  std::array<Weights, Surroundings::kShapes> along_, off_;
  std::array<ResidualModel, 3> residuals_;
};

}  // namespace gpu_codec::mesh
