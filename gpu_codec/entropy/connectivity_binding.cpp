#include <cstring>

#include "gpu_codec/entropy/binding.hpp"
#include "gpu_codec/entropy/connectivity.hpp"

namespace gpu_codec {

void bind_connectivity(nb::module_& module) {
  module.def("encode_mesh",
             [](Rows<int32_t, 3> voxels, Rows<int32_t, 3> faces, int depth, bool keep_order) {
               CodedMesh coded = without_gil([&] {
                 std::vector<mesh::Voxel> rows(voxels.shape(0));
                 if (!rows.empty()) std::memcpy(rows.data(), voxels.data(), voxels.nbytes());
                 return encode_mesh(rows, as_span(faces), depth, keep_order);
               });
               return nb::make_tuple(to_bytes(coded.data), to_array(std::move(coded.vertex_order)),
                                     to_array(std::move(coded.face_order)),
                                     to_array(std::move(coded.first_corner)));
             });
  module.def("decode_mesh", [](nb::bytes data, int64_t vertex_count, int64_t face_count, int depth,
                               bool keep_order) {
    const auto bytes = as_span(data);
    DecodedMesh decoded = without_gil(
        [&] { return decode_mesh(bytes, vertex_count, face_count, depth, keep_order); });
    std::vector<int32_t> voxels(3 * decoded.voxels.size());
    if (!voxels.empty())
      std::memcpy(voxels.data(), decoded.voxels.data(), sizeof(int32_t) * voxels.size());
    return nb::make_tuple(to_array(std::move(voxels), 3),
                          to_array(std::move(decoded.vertex_of_corner), 3));
  });
}

}  // namespace gpu_codec
