#include <mutex>

#include "gpu_codec/entropy/binding.hpp"
#include "gpu_codec/entropy/occupancy.hpp"

namespace gpu_codec {
namespace {

// Python threads may share one, and its calls run without the GIL.
struct GuardedDecoder {
  GuardedDecoder(nb::bytes data, int threads) : decoder(as_span(data), threads) {}
  OccupancyDecoder decoder;
  std::mutex mutex;
};

}  // namespace

void bind_occupancy(nb::module_& module) {
  module.def("encode_occupancy", [](nb::list pairs, int threads) {
    std::vector<std::pair<Vector<uint8_t>, Rows<int32_t, 6>>> arrays;
    std::vector<OctreeLevel> levels;
    for (nb::handle pair : pairs) {
      const auto& [occupancy, neighbors] = arrays.emplace_back(nb::cast<Vector<uint8_t>>(pair[0]),
                                                               nb::cast<Rows<int32_t, 6>>(pair[1]));
      levels.push_back({as_span(occupancy), as_span(neighbors)});
    }
    return to_bytes(without_gil([&] { return encode_occupancy(levels, threads); }));
  });
  nb::class_<GuardedDecoder>(module, "OccupancyDecoder")
      .def(nb::init<nb::bytes, int>())
      .def("next_level", [](GuardedDecoder& self, Rows<int32_t, 6> neighbors) {
        return to_array(without_gil([&] {
          const std::lock_guard lock(self.mutex);
          return self.decoder.next_level(as_span(neighbors));
        }));
      });
}

}  // namespace gpu_codec
