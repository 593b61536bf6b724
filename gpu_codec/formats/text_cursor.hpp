// Words and numbers from text, as any editor or locale saves it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>

namespace gpu_codec {

// Walks text whose encoding extends ASCII. Lines end in LF, CRLF or CR. A backslash at the end of
// a line continues it, and '#' starts a comment. Errors are std::invalid_argument, and begin with
// the line number.
class TextCursor {
 public:
  explicit TextCursor(std::string_view text, int64_t first_line = 1)
      : at_(text.data()), end_(text.data() + text.size()), line_(first_line) {}

  bool done() const { return at_ == end_; }
  int64_t line() const { return line_; }

  // Moves to the next word. False if the line has no more.
  bool more() {
    if (end_ - at_ >= 2 && at_[0] == ' ' && at_[1] >= '-' && at_[1] <= '9') {
      ++at_;
      return true;
    }
    return peek() != '\n' && skip_to_word();
  }

  void next_line() {
    while (!is_break(peek())) ++at_;
    if (done()) return;
    if (*at_++ == '\r') {
      if (end_ - at_ >= 2 && at_[0] == '\r' && at_[1] == '\n') ++at_;  // CRLF, converted twice
      if (!done() && *at_ == '\n') ++at_;
    }
    ++line_;
  }

  bool take(char wanted) {
    if (peek() != wanted) return false;
    ++at_;
    return true;
  }

  bool at_word_end() const {
    const unsigned char c = peek();
    return c <= ' ' || c == '#' || c == '\\' || c == 0xC2 || c == 0xA0;
  }

  std::string_view word() {
    const char* start = at_++;
    while (!at_word_end()) ++at_;
    return {start, size_t(at_ - start)};
  }

  // The rest of the line, which may hold blanks and '#'.
  std::string rest() {
    std::string text;
    for (more(); !is_break(peek());) {
      // In Shift JIS and Big5, a character's second byte can look like a backslash.
      const bool second_byte = !text.empty() && (text.back() & 0x80);
      if (second_byte || !skip_continuation()) text += *at_++;
    }
    while (!text.empty() && is_blank(text.back())) text.pop_back();
    return text;
  }

  int32_t integer() {
    const char* start = at_;
    const bool negative = take_sign();
    uint64_t value = 0;
    const int64_t digits = take_digits(value);
    if (digits == 0 || digits > 19 || value > INT32_MAX) fail_at(start, "is not an index");
    return negative ? -int32_t(value) : int32_t(value);
  }

  // Correctly rounded, whatever the process's locale.
  double number() {
    const char* start = at_;
    const bool negative = take_sign();
    const char* first_digit = at_;
    uint64_t mantissa = 0;
    const int64_t whole = take_digits(mantissa);
    int64_t fraction = 0;
    if (peek() == '.' || peek() == ',') {
      const char mark = *at_++;
      fraction = take_digits(mantissa);
      if (mark == ',' && (fraction == 0 || peek() == ',' || peek() == '.')) {
        fail_at(start, "is not a number: a comma can only be a decimal mark");
      }
      if (mark != decimal_mark_) adopt_mark(mark, start);
    }
    const std::string_view digits(first_digit, size_t(at_ - first_digit));
    if (whole + fraction == 0 || peek() == '#') {
      if (const double special = take_special(); special != 0) return negative ? -special : special;
      if (whole + fraction == 0) fail_at(start, "is not a number");
    }
    const int64_t exponent = take_exponent(start) - fraction;
    if (!at_word_end()) fail_at(start, "is not a number");
    const double value = scaled(mantissa, whole + fraction, exponent, digits);
    return negative ? -value : value;
  }

  [[noreturn]] void fail(const std::string& cause) const { fail_on(line_, cause); }

  [[noreturn]] static void fail_on(int64_t line, const std::string& cause) {
    throw std::invalid_argument("line " + std::to_string(line) + ": " + cause);
  }

  // Quotes the word at `start`, in printable ASCII so that any terminal can show it.
  [[noreturn]] void fail_at(const char* start, const char* cause) const {
    std::string quoted;
    for (; start != end_ && quoted.size() < 40 && !is_break(*start) && *start != ' '; ++start) {
      quoted += *start > ' ' && *start <= '~' ? *start : '?';
    }
    fail("'" + quoted + "' " + cause);
  }

  const char* position() const { return at_; }

 private:
  static bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }
  static bool is_break(char c) { return c == '\n' || c == '\r'; }
  static bool is_digit(char c) { return c >= '0' && c <= '9'; }

  char peek() const { return at_ == end_ ? '\n' : *at_; }

  bool skip_to_word() {
    do {
      while (is_blank(peek())) ++at_;
    } while (skip_wide_blank() || skip_continuation());
    return !is_break(peek()) && peek() != '#';
  }

  bool take_text(std::string_view lower) {
    if (size_t(end_ - at_) < lower.size()) return false;
    for (size_t i = 0; i < lower.size(); ++i) {
      if ((at_[i] >= 'A' && at_[i] <= 'Z' ? at_[i] + 32 : at_[i]) != lower[i]) return false;
    }
    at_ += lower.size();
    return true;
  }

  // A no-break space in UTF-8 or Latin-1, or the byte-order mark of a file joined to another.
  bool skip_wide_blank() {
    return (peek() & 0x80) && (take_text("\xC2\xA0") || take('\xA0') || take_text("\xEF\xBB\xBF"));
  }

  bool skip_continuation() {
    if (peek() != '\\') return false;
    const char* after = std::find_if_not(at_ + 1, end_, is_blank);
    if (after != end_ && !is_break(*after)) return false;
    next_line();
    return true;
  }

  bool take_sign() {
    if (is_digit(peek())) return false;
    if (take('-') || ((peek() & 0x80) && take_text("\xE2\x88\x92"))) return true;  // U+2212
    take('+');
    return false;
  }

  // `value` wraps past 19 digits, where `scaled` does not use it.
  int64_t take_digits(uint64_t& value) {
    const char* at = at_;
    for (; at != end_ && is_digit(*at); ++at) value = value * 10 + uint64_t(*at - '0');
    const int64_t count = at - at_;
    at_ = at;
    return count;
  }

  int64_t take_exponent(const char* start) {
    if (!take('e') && !take('E')) return 0;
    const bool negative = take_sign();
    if (!is_digit(peek())) fail_at(start, "is not a number");
    int64_t value = 0;
    while (is_digit(peek())) value = std::min<int64_t>(value * 10 + (*at_++ - '0'), 1 << 30);
    return negative ? -value : value;
  }

  // NaN or infinity, as C and old Microsoft runtimes (1.#QNAN) print them. Otherwise 0.
  double take_special() {
    const bool infinite = take_text("inf") || take_text("#inf");
    if (!infinite && !take_text("nan") && !take_text("#qnan") && !take_text("#ind")) return 0;
    while (!at_word_end()) ++at_;
    using Limits = std::numeric_limits<double>;
    return infinite ? Limits::infinity() : Limits::quiet_NaN();
  }

  // With both marks in one file, 1,234 could be a thousand times larger than it seems.
  void adopt_mark(char mark, const char* start) {
    if (decimal_mark_) fail_at(start, "is ambiguous: the file mixes decimal points and commas");
    decimal_mark_ = mark;
  }

  static double scaled(uint64_t mantissa, int64_t count, int64_t exponent, std::string_view text) {
    static constexpr double kPowers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                         1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                         1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    // Both operands are exact doubles here, so the one operation rounds correctly.
    if (count <= 19 && mantissa <= uint64_t(1) << 53 && exponent >= -22 && exponent <= 22) {
      return exponent < 0 ? double(mantissa) / kPowers[-exponent]
                          : double(mantissa) * kPowers[exponent];
    }
    return scaled_slowly(text, exponent);
  }

  static double scaled_slowly(std::string_view text, int64_t exponent) {
    std::string plain;  // has no decimal mark for strtod's locale to misread
    for (const char c : text) {
      if (is_digit(c)) plain += c;
    }
    plain += 'e';
    plain += std::to_string(exponent);
    return std::strtod(plain.c_str(), nullptr);
  }

  const char* at_;
  const char* end_;
  int64_t line_;
  char decimal_mark_ = 0;
};

}  // namespace gpu_codec
