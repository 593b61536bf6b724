// The extension module cpu_fallback.native._native. cpu_fallback/host.py vouches for array sizes.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "cpu_fallback/native/cloud.hpp"
#include "cpu_fallback/native/color.hpp"
#include "cpu_fallback/native/motion.hpp"
#include "cpu_fallback/native/texture.hpp"

namespace gpu_codec {
namespace {

namespace nb = nanobind;

template <class T>
using Out = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
template <class T>
using In = Out<const T>;
using Steps = std::array<int32_t, 3>;
using Tolls = std::array<int32_t, 2>;
using NoGil = nb::call_guard<nb::gil_scoped_release>;

template <class T>
std::span<const T> span_of(const In<T>& array) {
  return {array.data(), array.size()};
}

Grid grid_of(const In<double>& factors) {
  Grid grid;
  std::memcpy(&grid, factors.data(), sizeof grid);
  return grid;
}

// An array of T over a container, which the array then owns.
template <class T, class Container>
nb::ndarray<nb::numpy, T> hand_over(Container container, std::initializer_list<size_t> shape) {
  auto* kept = new Container(std::move(container));
  const nb::capsule owner(kept, [](void* p) noexcept { delete static_cast<Container*>(p); });
  return {kept->data(), shape, owner};
}

// A property that views a member, and keeps its object alive.
template <class T, class Owner, class Member>
auto viewer(Member Owner::* member, size_t columns = 0) {
  return [=](const Owner& owner) {
    const size_t shape[] = {(owner.*member).size(), columns};
    return nb::ndarray<nb::numpy, const T>((owner.*member).data(), columns ? 2 : 1, shape,
                                           nb::find(owner));
  };
}

template <class Work>
auto without_gil(const Work& work) {
  const nb::gil_scoped_release released;
  return work();
}

template <class Encode>
nb::tuple run_encoder(const Steps& steps, int32_t rounding, const Tolls& tolls,
                      const Encode& encode) {
  Symbols symbols = without_gil(
      [&] { return encode({{steps[0], steps[1], steps[2]}, rounding, {tolls[0], tolls[1]}}); });
  const size_t count = symbols.nodes.size(), depth = symbols.blends.size();
  return nb::make_tuple(hand_over<int32_t>(std::move(symbols.nodes), {count}),
                        hand_over<int32_t>(std::move(symbols.values), {count, 3}),
                        hand_over<uint8_t>(std::move(symbols.blends), {depth}));
}

// Positions are float32 or float64, and are used as they come.
template <class Real>
void bind_positions(nb::class_<Workers>& kernels, nb::class_<MotionCoder>& motion) {
  kernels
      .def("survey",
           [](Workers& workers, In<Real> points) {
             const Extent extent = without_gil([&] { return survey(workers, span_of(points)); });
             return nb::make_tuple(extent.low, extent.high, extent.not_finite, extent.whole);
           })
      .def(
          "voxelize_points",
          [](Workers& workers, const In<Real>& points, const In<double>& grid, int depth) {
            return voxelize_points(workers, span_of(points), grid_of(grid), depth);
          },
          NoGil())
      .def(
          "place_points",
          [](Workers& workers, const In<int64_t>& codes, const In<double>& grid,
             const Out<Real>& points) {
            place_points(workers, span_of(codes), grid_of(grid), points.data());
          },
          NoGil());
  motion
      .def(
          "displace",
          [](MotionCoder& coder, const In<Real>& vertices) {
            return coder.displace(vertices.data());
          },
          NoGil())
      .def(
          "decode",
          [](MotionCoder& coder, const In<int32_t>& nodes, const In<int32_t>& values,
             const In<uint8_t>& blends, Steps steps, const Out<Real>& vertices) {
            coder.decode({span_of(nodes), values.data(), blends.data()}, steps.data(),
                         vertices.data());
          },
          NoGil());
}

void bind_tables(nb::module_& module, nb::class_<Workers>& kernels) {
  constexpr auto kView = nb::rv_policy::reference;
  nb::class_<Voxels>(module, "Voxels")
      .def_prop_ro("codes", viewer<int64_t>(&Voxels::codes), kView)
      .def_prop_ro("starts", viewer<int32_t>(&Voxels::starts), kView)
      .def_prop_ro("order", viewer<int32_t>(&Voxels::order), kView);
  nb::class_<Tree>(module, "Tree")
      .def_prop_ro("level_starts", viewer<int32_t>(&Tree::level_starts), kView)
      .def_prop_ro("first_child", viewer<int32_t>(&Tree::first_child), kView)
      .def_prop_ro("occupancy", viewer<uint8_t>(&Tree::occupancy), kView)
      .def_prop_ro("weights", viewer<int32_t>(&Tree::weights), kView)
      .def_prop_ro("neighbors", viewer<int32_t>(&Tree::neighbors, 6), kView);
  kernels
      .def(
          "voxelize_cells",
          [](Workers& workers, const In<int32_t>& cells, int depth) {
            return voxelize_cells(workers, span_of(cells), depth);
          },
          NoGil())
      .def(
          "voxelize_samples",
          [](Workers& workers, const In<int32_t>& corners, const In<int32_t>& faces, int upsample,
             int finer, int depth) {
            return voxelize_samples(workers, corners.data(), span_of(faces), upsample, finer,
                                    depth);
          },
          NoGil())
      .def(
          "build_tree",
          [](Workers& workers, const In<int64_t>& codes, const std::optional<In<int32_t>>& starts,
             int depth, int spatial_depth, bool predictive) {
            return Tree(workers, span_of(codes), starts ? starts->data() : nullptr, depth,
                        spatial_depth, predictive);
          },
          nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(), NoGil())
      .def("grow_level", [](Workers& workers, In<int64_t> codes, In<int32_t> neighbors,
                            In<uint8_t> occupancy, bool are_leaves) {
        const auto* around = reinterpret_cast<const Neighbors*>(neighbors.data());
        Level level = without_gil([&] {
          return grow_level(workers, span_of(codes), around, occupancy.data(), are_leaves);
        });
        const size_t count = level.codes.size(), inner = level.neighbors.size();
        return nb::make_tuple(hand_over<int64_t>(std::move(level.codes), {count}),
                              hand_over<int32_t>(std::move(level.neighbors), {inner, 6}));
      });
}

void bind_color(nb::module_& module, nb::class_<Workers>& kernels) {
  nb::class_<ColorCoder>(module, "ColorCoder")
      .def("encode",
           [](ColorCoder& coder, In<uint8_t> colors, Steps steps, int32_t rounding, Tolls tolls) {
             return run_encoder(steps, rounding, tolls, [&](const Quantizer& quantizer) {
               return coder.encode(colors.data(), quantizer);
             });
           })
      .def(
          "decode",
          [](ColorCoder& coder, const In<int32_t>& nodes, const In<int32_t>& values,
             const In<uint8_t>& blends, Steps steps, const Out<uint8_t>& colors) {
            coder.decode({span_of(nodes), values.data(), blends.data()}, steps.data(),
                         colors.data());
          },
          NoGil());
  kernels
      .def(
          "color_coder",
          [](Workers& workers, const Tree& tree, const Voxels* voxels) {
            return new ColorCoder(workers, tree, voxels);
          },
          nb::arg(), nb::arg().none(), nb::keep_alive<0, 1>(), nb::keep_alive<0, 2>(),
          nb::keep_alive<0, 3>())
      .def("sample_texture", [](Workers& workers, In<double> uvs, In<int32_t> uv_faces,
                                In<uint8_t> texels, std::array<int32_t, 2> wrap, int upsample) {
        const size_t faces = uv_faces.shape(0), per_face = (upsample + 1) * (upsample + 2) / 2;
        const Image image{texels.data(), int32_t(texels.shape(0)), int32_t(texels.shape(1)),
                          wrap[0], wrap[1]};
        Buffer<uint8_t> colors(3 * faces * per_face);
        {
          const nb::gil_scoped_release released;
          sample_faces(workers, uvs.data(), span_of(uv_faces), image, upsample, colors.data());
        }
        return hand_over<uint8_t>(std::move(colors), {faces, per_face, 3});
      });
}

void bind_motion(nb::module_& module, nb::class_<Workers>& kernels) {
  nb::class_<MotionCoder> motion(module, "MotionCoder");
  motion
      .def("encode",
           [](MotionCoder& coder, Steps steps, int32_t rounding, Tolls tolls, bool may_rest) {
             return run_encoder(steps, rounding, tolls, [&](const Quantizer& quantizer) {
               return coder.encode(quantizer, may_rest);
             });
           })
      .def(
          "parting_error",
          [](MotionCoder& coder, const Voxels& samples, const In<int32_t>& faces, int upsample,
             const In<uint8_t>& colors) {
            return coder.parting_error(samples, faces.data(), upsample, colors.data());
          },
          NoGil());
  kernels.def(
      "motion_coder",
      [](Workers& workers, const Tree& tree, In<int32_t> starts, In<int32_t> order,
         In<int32_t> key_voxels, In<double> grid) {
        return new MotionCoder(workers, tree, span_of(starts), span_of(order), span_of(key_voxels),
                               grid_of(grid));
      },
      nb::keep_alive<0, 1>(), nb::keep_alive<0, 2>());
  bind_positions<float>(kernels, motion);
  bind_positions<double>(kernels, motion);
}

}  // namespace
}  // namespace gpu_codec

NB_MODULE(_native, module) {
  using namespace gpu_codec;
  module.def("has_avx2", has_avx2);
  nb::class_<Workers> kernels(module, "Kernels");
  kernels.def(nb::init<int, bool>(), nb::arg("threads"), nb::arg("plain") = false);
  bind_tables(module, kernels);
  bind_color(module, kernels);
  bind_motion(module, kernels);
}
