// The inner loops of the OBJ and PLY modules. All of them run without the GIL.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "gpu_codec/entropy/binding.hpp"
#include "gpu_codec/formats/obj_lines.hpp"
#include "gpu_codec/formats/obj_parser.hpp"
#include "gpu_codec/formats/ply_rows.hpp"
#include "gpu_codec/formats/triangulate.hpp"

namespace gpu_codec {
namespace {

std::string_view as_text(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }
nb::bytes text_bytes(const std::string& text) { return nb::bytes(text.data(), text.size()); }

nb::dict parse_obj(const nb::bytes& bytes) {
  const std::string_view text = as_text(bytes);
  ObjFile file = without_gil([&] { return ObjParser(text).parse(); });
  nb::list materials, libraries, skipped;
  for (const auto& [first, name] : file.materials) {
    materials.append(nb::make_tuple(first, text_bytes(name)));
  }
  for (const std::string& name : file.libraries) libraries.append(text_bytes(name));
  for (const std::string& keyword : file.skipped) skipped.append(keyword);
  nb::dict parsed;
  parsed["vertices"] = to_array(std::move(file.vertices), 3);
  parsed["extras"] = to_array(std::move(file.extras), 4);
  parsed["uvs"] = to_array(std::move(file.uvs), 2);
  parsed["corners"] = to_array(std::move(file.corners));
  parsed["uv_corners"] = to_array(std::move(file.uv_corners));
  parsed["sizes"] = to_array(std::move(file.sizes));
  parsed["materials"] = materials;
  parsed["libraries"] = libraries;
  parsed["skipped"] = skipped;
  return parsed;
}

template <class Number>
nb::bytes format_rows(const std::string& keyword,
                      nb::ndarray<const Number, nb::ndim<2>, nb::c_contig, nb::device::cpu> rows) {
  return text_bytes(
      without_gil([&] { return number_lines(keyword, as_span(rows), rows.shape(1)); }));
}

}  // namespace

NB_MODULE(_obj, module) {
  module.def("parse_obj", &parse_obj);
  module.def("format_rows", &format_rows<float>);
  module.def("format_rows", &format_rows<double>);
  module.def("format_faces", [](Rows<int64_t, 3> faces, bool textured) {
    return text_bytes(without_gil([&] { return face_lines(as_span(faces), textured); }));
  });
  module.def("triangulate",
             [](Rows<double, 3> vertices, Vector<int32_t> corners, Vector<int32_t> sizes) {
               const auto run = [&] {
                 return Triangulator().run(as_span(vertices), as_span(corners), as_span(sizes));
               };
               return to_array(without_gil(run), 3);
             });
  module.def("parse_numbers", [](const nb::bytes& bytes, int64_t first_line) {
    const std::string_view text = as_text(bytes);
    NumberLines parsed = without_gil([&] { return parse_numbers(text, first_line); });
    return nb::make_tuple(to_array(std::move(parsed.numbers)),
                          to_array(std::move(parsed.lines), 2));
  });
  module.def("locate_fields", [](Vector<uint8_t> data, uint64_t rows,
                                 const std::vector<PlyField>& fields, bool big_endian) {
    return to_array(
        without_gil([&] { return locate_fields(as_span(data), rows, fields, big_endian); }));
  });
}

}  // namespace gpu_codec
