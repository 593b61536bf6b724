// The geometry statements of Wavefront OBJ.
#pragma once

#include <cmath>
#include <set>
#include <utility>
#include <vector>

#include "gpu_codec/formats/text_cursor.hpp"

namespace gpu_codec {

struct ObjFile {
  std::vector<double> vertices;     // x, y, z
  std::vector<float> extras;        // 4 for each vertex, NaN where absent; empty if none has colors
  std::vector<double> uvs;          // u, v
  std::vector<int32_t> corners;     // from 0, polygon after polygon
  std::vector<int32_t> uv_corners;  // -1 for a corner with no UV
  std::vector<int32_t> sizes;       // corners in each polygon; lines and points are triangles
  std::vector<std::pair<size_t, std::string>> materials;  // first polygon, name
  std::vector<std::string> libraries;
  std::set<std::string> skipped;  // keywords of the statements that were not read
};

class ObjParser {
 public:
  explicit ObjParser(std::string_view text) : text_(text) {
    // Room for a typical file. Pages that stay untouched cost nothing, and regrowing costs much.
    for (auto* numbers : {&file_.vertices, &file_.uvs}) numbers->reserve(text.size() / 24);
    for (auto* indexes : {&file_.corners, &file_.uv_corners}) indexes->reserve(text.size() / 12);
  }

  ObjFile parse() && {
    for (; !text_.done(); text_.next_line()) {
      if (text_.more()) statement(text_.word());
    }
    check(highest_vertex_, file_.vertices.size() / 3, "vertex");
    // Some exporters write f 1/1/1 and leave out every vt.
    if (!file_.uvs.empty()) check(highest_uv_, file_.uvs.size() / 2, "UV");
    if (first_infinite_ && !file_.sizes.empty()) {
      TextCursor::fail_on(first_infinite_, "a coordinate is NaN or infinite");
    }
    if (!file_.extras.empty()) file_.extras.resize(file_.vertices.size() / 3 * 4, kAbsent);
    return std::move(file_);
  }

 private:
  static constexpr float kAbsent = std::numeric_limits<float>::quiet_NaN();

  struct Corner {
    int32_t vertex, uv;
  };
  // An index may name a vertex that comes later, so only the end of the file can refute it.
  struct Highest {
    int32_t index = 0;
    int64_t line = 0;
  };

  void statement(std::string_view keyword) {
    if (is(keyword, "v")) return vertex();
    if (is(keyword, "vt")) return uv();
    if (is(keyword, "f") || is(keyword, "fo")) return face();
    if (is(keyword, "l")) return polyline();
    if (is(keyword, "p")) return points();
    if (is(keyword, "usemtl")) {
      file_.materials.emplace_back(file_.sizes.size(), text_.rest());
    } else if (is(keyword, "mtllib")) {
      file_.libraries.push_back(text_.rest());
    } else {
      skip(keyword);
    }
  }

  static bool is(std::string_view word, std::string_view lower) {
    return std::equal(word.begin(), word.end(), lower.begin(), lower.end(),
                      [](char a, char b) { return (a | 32) == b; });
  }

  // Skipping a damaged `v` would shift every later index, so only plain words are let by.
  void skip(std::string_view keyword) {
    const auto is_letter = [](char c) { return ((c | 32) >= 'a' && (c | 32) <= 'z') || c == '_'; };
    const bool plain = std::all_of(keyword.begin(), keyword.end(), is_letter);
    if (!plain && keyword != "curv2") text_.fail_at(keyword.data(), "is not an OBJ statement");
    if (keyword != last_skipped_) file_.skipped.emplace(last_skipped_ = keyword);
    text_.rest();
  }

  void vertex() {
    double values[7];
    int count = 0;
    for (; text_.more(); ++count) {
      const double value = text_.number();
      if (count < 7) values[count] = value;
    }
    if (count < 3 || count == 5 || count > 7) {
      text_.fail("a vertex has " + std::to_string(count) +
                 " numbers, but needs x y z, then perhaps w or a color" +
                 (count < 3 ? ". Is the file cut short?" : ""));
    }
    if (!first_infinite_ && !std::isfinite(values[0] + values[1] + values[2])) {
      first_infinite_ = text_.line();
    }
    if (count == 4 && values[3] != 1) file_.skipped.emplace("w");
    if (count > 4) {
      file_.extras.resize(file_.vertices.size() / 3 * 4, kAbsent);
      for (int i = 3; i < 7; ++i) {
        file_.extras.push_back(i < count ? float(std::clamp(values[i], -1e9, 1e9)) : kAbsent);
      }
    }
    for (int i = 0; i < 3; ++i) file_.vertices.push_back(values[i]);
  }

  void uv() {
    if (!text_.more()) text_.fail("vt has no numbers. Is the file cut short?");
    file_.uvs.push_back(text_.number());
    file_.uvs.push_back(text_.more() ? text_.number() : 0);
    if (text_.more()) text_.number();
    if (text_.more()) text_.fail("vt has more than 3 numbers");
  }

  void face() {
    int32_t size = 0;
    Corner last{};
    for (; text_.more(); ++size) add(last = corner());
    if (size < 3 && (size == 0 || text_.done())) {
      text_.fail("a face has " + std::to_string(size) + " corners. Is the file cut short?");
    }
    if (text_.done() && last.uv < 0 && file_.uv_corners.end()[-2] >= 0) {
      text_.fail("the last corner has no UV. Is the file cut short?");
    }
    for (; size < 3; ++size) add(last);
    file_.sizes.push_back(size);
  }

  void polyline() {
    if (!text_.more()) return;
    Corner from = corner();
    if (!text_.more()) add_collapsed(from, from);
    while (text_.more()) {
      const Corner to = corner();
      add_collapsed(std::exchange(from, to), to);
    }
  }

  void points() {
    while (text_.more()) {
      const Corner point = corner();
      add_collapsed(point, point);
    }
  }

  Corner corner() {
    const char* start = text_.position();
    Corner corner{resolve(text_.integer(), file_.vertices.size() / 3, highest_vertex_), -1};
    if (text_.take('/')) {
      bool normal = text_.take('/');
      if (!normal && !text_.at_word_end()) {
        // Some exporters write 0 for a corner with no UV.
        if (const int32_t uv = text_.integer()) {
          corner.uv = resolve(uv, file_.uvs.size() / 2, highest_uv_);
        }
        normal = text_.take('/');
      }
      if (normal && !text_.at_word_end()) text_.integer();
    }
    if (!text_.at_word_end()) text_.fail_at(start, "is not a corner like 1, 1/2, 1//3 or 1/2/3");
    return corner;
  }

  int32_t resolve(int32_t index, size_t so_far, Highest& highest) const {
    if (index > highest.index) highest = {index, text_.line()};
    return index > 0 ? index - 1 : count_back(index, so_far);
  }

  int32_t count_back(int32_t index, size_t so_far) const {
    if (index == 0) text_.fail("face uses vertex 0, but OBJ counts from 1");
    if (size_t(-index) > so_far) {
      text_.fail("face uses index " + std::to_string(index) + ", but only " +
                 std::to_string(so_far) + " come before it");
    }
    return int32_t(so_far - size_t(-index));
  }

  static void check(Highest highest, size_t count, const std::string& thing) {
    if (size_t(highest.index) <= count) return;
    TextCursor::fail_on(highest.line, "face uses " + thing + " " + std::to_string(highest.index) +
                                          ", but the file has " + std::to_string(count) +
                                          ". Is it cut short?");
  }

  void add(Corner corner) {
    file_.corners.push_back(corner.vertex);
    file_.uv_corners.push_back(corner.uv);
  }

  void add_collapsed(Corner from, Corner to) {
    for (const Corner corner : {from, to, to}) add(corner);
    file_.sizes.push_back(3);
  }

  TextCursor text_;
  ObjFile file_;
  Highest highest_vertex_, highest_uv_;
  int64_t first_infinite_ = 0;  // a line number
  std::string_view last_skipped_;
};

}  // namespace gpu_codec
