// libFuzzer target for the native parts of the OBJ and PLY readers. docs/formats.md builds it.
#include "gpu_codec/formats/obj_parser.hpp"
#include "gpu_codec/formats/ply_rows.hpp"
#include "gpu_codec/formats/triangulate.hpp"

namespace gpu_codec {
namespace {

void check(bool holds) {
  if (!holds) std::abort();
}

// Python indexes with what the parser returns, so every index must be in range.
void read_obj(std::string_view text) {
  const ObjFile file = ObjParser(text).parse();
  for (const int32_t vertex : file.corners) check(size_t(vertex) < file.vertices.size() / 3);
  for (const int32_t uv : file.uv_corners) {
    check(uv == -1 || file.uvs.empty() || size_t(uv) < file.uvs.size() / 2);
  }
  check(file.extras.empty() || file.extras.size() / 4 == file.vertices.size() / 3);
  const auto triangles = Triangulator().run(file.vertices, file.corners, file.sizes);
  check(triangles.size() / 3 == file.corners.size() - 2 * file.sizes.size());
  for (const int32_t corner : triangles) check(size_t(corner) < file.corners.size());
}

// The first two bytes choose the properties of an element, and the rest are its rows.
void read_ply_rows(std::span<const uint8_t> data) {
  if (data.size() < 2) return;
  std::vector<PlyField> fields;
  for (const uint8_t byte : data.first(2)) {
    fields.emplace_back(byte & 16 ? size_t(1) << (byte & 3) : 0, size_t(1) << (byte >> 2 & 3));
  }
  const auto offsets = locate_fields(data.subspan(2), UINT64_MAX, fields, data[0] & 32);
  check(offsets.size() % 2 == 1 && size_t(offsets.back()) <= data.size() - 2);
}

template <class Read>
void may_refuse(Read read) {
  try {
    read();
  } catch (const std::invalid_argument&) {
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  may_refuse([&] { read_obj(text); });
  may_refuse([&] { parse_numbers(text, 1); });
  read_ply_rows({data, size});
  return 0;
}

}  // namespace gpu_codec
