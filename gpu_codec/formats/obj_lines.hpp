// Arrays to the lines of an OBJ file.
#pragma once

#include <charconv>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace gpu_codec {

// The shortest text that reads back as the same number.
template <class Number>
void append_number(std::string& text, char separator, Number value) {
  char word[32] = {separator};
  text.append(word, std::to_chars(word + 1, std::end(word), value).ptr);
}

template <class Number>
std::string number_lines(std::string_view keyword, std::span<const Number> values, size_t columns) {
  std::string text;
  for (size_t row = 0; row < values.size(); row += columns) {
    text += keyword;
    for (const Number value : values.subspan(row, columns)) append_number(text, ' ', value);
    text += '\n';
  }
  return text;
}

// With `textured`, each corner takes the next UV in turn.
inline std::string face_lines(std::span<const int64_t> corners, bool textured) {
  std::string text;
  for (size_t i = 0; i < corners.size(); ++i) {
    if (i % 3 == 0) text += 'f';
    append_number(text, ' ', corners[i] + 1);
    if (textured) append_number(text, '/', i + 1);
    if (i % 3 == 2) text += '\n';
  }
  return text;
}

}  // namespace gpu_codec
