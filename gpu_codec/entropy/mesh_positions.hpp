// Codes the voxel of a new site from the surface beside it.
//
// A site strays from its prediction far more along the surface than off it. So the axis nearest
// the normal goes last, predicted from the tangent plane at the other two. Both predictions are
// linear, with weights learned as the mesh is coded (normalized least mean squares).
//
// Predictions, errors and lengths are in 1/16 voxel. At depth 20 an input is below 2^26 and a
// weight at most 2^17, so an error is below 2^30, and an energy or a gradient below 2^62.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "gpu_codec/entropy/mesh_numbers.hpp"
#include "gpu_codec/entropy/mesh_vectors.hpp"

namespace gpu_codec::mesh {

// The size of recent prediction errors near a site.
struct Spread {
  int32_t along = 0, off = 0;
};

// What is known around a gate.
struct Surroundings {
  static constexpr int kShapes = 24;

  const Voxel &start, &end, &apex;  // the gate's face
  const Voxel &before, &before_apex, &after;
  const Voxel& direction;  // of the gate
  Voxel normal;
  int32_t length;  // of the nearby edges
  Spread spread;
  int shape;  // of the border here; each has weights of its own
};

// A coordinate, given a prediction and the error to expect: an adaptive Golomb code.
class ResidualModel {
 public:
  template <class Coder>
  int32_t code(Coder& coder, int32_t coordinate, int64_t predicted, int32_t expected, int shape,
               int rate, int depth) {
    predicted = std::clamp<int64_t>(predicted, 0, (int64_t{16} << depth) - 16);
    const auto nearest = static_cast<int32_t>((predicted + 8) >> 4);
    const int lean = static_cast<int>(predicted - 16 * nearest);
    const int side = lean < 0 ? -1 : 1;
    const uint32_t rank = fold((coordinate - nearest) * side);

    const int level = log_level(expected);
    const int shift = std::max(level - 8, 0) >> 2;  // low bits, which are close to even odds
    auto& by_level = by_level_[level - 4 * std::max(shift - 2, 0)];
    // Under a voxel of error, the prediction's place in its voxel says more than the shape.
    auto& by_shape = by_shape_[level < 9 ? Surroundings::kShapes + std::abs(lean) : shape];
    uint32_t high = 0;
    while (high < kUnary &&
           code_bit(coder, rank >> shift > high, rate, by_level[high], by_shape[high]))
      ++high;
    if (high == kUnary) {
      high += excess_.code(coder, (rank >> shift) - kUnary);
      if (high >> (kRankBits - shift)) throw StreamError("a vertex lies outside the voxel grid");
    }
    const uint32_t coded = high << shift | code_raw_bits(coder, rank, shift);
    return checked_coordinate(nearest + unfold(coded) * side, depth);
  }

 private:
  static constexpr uint32_t kUnary = 16;
  static constexpr int kRankBits = 28;

  Cells<20, kUnary> by_level_{};
  Cells<Surroundings::kShapes + 9, kUnary> by_shape_{};
  NumberModel excess_;
};

class PositionModel {
 public:
  // Returns the voxel, and leaves the new site's spread in `near.spread`.
  template <class Coder>
  Voxel code(Coder& coder, Voxel voxel, Surroundings& near, int rate, int depth) {
    // Here z is the axis nearest the normal.
    const Voxel& normal = near.normal;
    const int z = std::abs(normal[2]) > std::max(std::abs(normal[0]), std::abs(normal[1]))
                      ? 2
                      : std::abs(normal[1]) > std::abs(normal[0]);
    const int x = (z + 1) % 3, y = (z + 2) % 3;
    const int32_t rise = normal[z] ? normal[z] : 1;
    const int64_t slope_x = normal[x] * 256 / rise, slope_y = normal[y] * 256 / rise;

    // Steps from the middle of the gate, and their heights over the tangent plane.
    const auto arms = [&](int axis) {
      const int64_t start = near.start[axis], end = near.end[axis];
      return Inputs{16 * (end - start), 16 * near.apex[axis] - 8 * (start + end),
                    16 * (near.before[axis] - start),
                    16 * (near.before_apex[axis] - start) - 8 * (near.before[axis] - start),
                    16 * (near.after[axis] - end)};
    };
    Inputs xs = arms(x), ys = arms(y), heights = arms(z);
    for (int i = 0; i < kInputs; ++i) heights[i] += (slope_x * xs[i] + slope_y * ys[i]) >> 8;
    // Along the surface, the last input is the gate turned outward, at the nearby edges' length.
    const int64_t tilt = 256 - ((slope_x * slope_x + slope_y * slope_y) >> 10);
    const int64_t reach = (rise < 0 ? -tilt : tilt) * near.length >> 8;
    xs.back() = (256 * near.direction[y] - slope_y * near.direction[z]) * reach >> (8 + kUnitBits);
    ys.back() = (slope_x * near.direction[z] - 256 * near.direction[x]) * reach >> (8 + kUnitBits);

    Predictor& predictor = predictors_[near.shape];
    const auto code_axis = [&](int order, int axis, int64_t guess, int32_t expected) {
      const int64_t middle = 8 * (near.start[axis] + near.end[axis]);
      voxel[axis] = residuals_[order].code(coder, voxel[axis], middle + guess, expected, near.shape,
                                           rate, depth);
      return 16 * voxel[axis] - middle;
    };
    const int64_t guess_x = apply(predictor.along, xs), guess_y = apply(predictor.along, ys);
    const int64_t step_x = code_axis(0, x, guess_x, near.spread.along);
    const int64_t step_y = code_axis(1, y, guess_y, near.spread.along);
    const int64_t error_x = step_x - guess_x, error_y = step_y - guess_y;
    const int64_t guess_z =
        apply(predictor.off, heights) - ((slope_x * step_x + slope_y * step_y) >> 8);
    const int64_t error_z = code_axis(2, z, guess_z, near.spread.off) - guess_z;

    // Once the weights have settled, a sample of the sites keeps them there.
    if (const int uses = predictor.uses++; uses < 256 || uses % 4 == 0) {
      const int slowness = std::min(width_of(uses >> 4), 4);
      learn(predictor.along, slowness + 1, xs, error_x, ys, error_y);
      learn(predictor.off, slowness, heights, error_z, {}, 0);
    }

    const auto blend = [](int32_t old, int64_t error) {
      return static_cast<int32_t>((3 * old + std::min<int64_t>(error, 1 << 24) + 2) >> 2);
    };
    near.spread = {blend(near.spread.along, (std::abs(error_x) + std::abs(error_y)) >> 1),
                   blend(near.spread.off, std::abs(error_z))};
    return voxel;
  }

 private:
  static constexpr int kInputs = 5;
  using Inputs = std::array<int64_t, kInputs>;

  // Weights are in units of 2^-16.
  struct Predictor {
    Inputs along{0, -16384, 16384, -8192, 16384};
    Inputs off{0, 0, 32768, 0, 0};
    int uses = 0;
  };

  static int64_t apply(const Inputs& weights, const Inputs& inputs) {
    int64_t sum = 1 << 15;
    for (int i = 0; i < kInputs; ++i) sum += weights[i] * inputs[i];
    return sum >> 16;
  }

  // One step on two observations. Counting the errors as energy keeps outliers from mattering.
  static void learn(Inputs& weights, int slowness, const Inputs& first, int64_t first_error,
                    const Inputs& second, int64_t second_error) {
    int64_t energy = 1024 + 4 * (first_error * first_error + second_error * second_error);
    for (int i = 0; i < kInputs; ++i) energy += first[i] * first[i] + second[i] * second[i];
    const int shift = width_of(energy) + slowness - 16;
    const int up = std::max(-shift, 0), down = std::max(shift, 0);
    for (int i = 0; i < kInputs; ++i) {
      const int64_t gradient = first_error * first[i] + second_error * second[i];
      weights[i] = std::clamp<int64_t>(weights[i] + (gradient << up >> down), -(1 << 17), 1 << 17);
    }
  }

  std::array<Predictor, Surroundings::kShapes> predictors_;
  std::array<ResidualModel, 3> residuals_;
};

}  // namespace gpu_codec::mesh
