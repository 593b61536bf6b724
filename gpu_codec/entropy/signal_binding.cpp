// Python's view of the two coders for coefficients.
#include "gpu_codec/entropy/binding.hpp"
#include "gpu_codec/entropy/coefficients.hpp"
#include "gpu_codec/entropy/rlgr.hpp"

namespace gpu_codec {

template <class T>
static std::vector<T> copy_of(const Vector<T>& array) {
  return {array.data(), array.data() + array.size()};
}

void bind_signal_coders(nb::module_& module) {
  // coefficients.py keeps the tree's arrays alive.
  nb::class_<CoefficientCoder>(module, "CoefficientCoder")
      .def(
          "__init__",
          [](CoefficientCoder* self, Vector<int32_t> level_starts, Vector<int32_t> first_child,
             Vector<uint8_t> occupancy, Vector<int32_t> weights, Rows<int32_t, 6> neighbors,
             int channels) {
            new (self) CoefficientCoder({as_span(level_starts), first_child.data(),
                                         occupancy.data(), weights.data(), neighbors.data()},
                                        channels);
          },
          nb::arg().noconvert(), nb::arg().noconvert(), nb::arg().noconvert(),
          nb::arg().noconvert(), nb::arg().noconvert(), nb::arg())
      .def("encode",
           [](CoefficientCoder& coder, Vector<int32_t> nodes, Vector<int32_t> values,
              Vector<uint8_t> blends) {
             return to_bytes(without_gil(
                 [&] { return coder.encode({copy_of(nodes), copy_of(values), copy_of(blends)}); }));
           })
      .def("decode", [](CoefficientCoder& coder, nb::bytes bytes) {
        Coefficients rows = without_gil([&, data = as_span(bytes)] { return coder.decode(data); });
        return nb::make_tuple(to_array(std::move(rows.nodes)), to_array(std::move(rows.values)),
                              to_array(std::move(rows.blends)));
      });
  module.def("encode_rlgr", [](Vector<int32_t> positions, Vector<int32_t> values, int64_t length) {
    return to_bytes(
        without_gil([&] { return encode_rlgr(as_span(positions), as_span(values), length); }));
  });
  module.def("decode_rlgr", [](nb::bytes bytes, int64_t length) {
    SparseSequence found =
        without_gil([&, data = as_span(bytes)] { return decode_rlgr(data, length); });
    return nb::make_tuple(to_array(std::move(found.positions)), to_array(std::move(found.values)));
  });
}

}  // namespace gpu_codec
