#include "gpu_codec/entropy/coefficients.hpp"

#include <bit>
#include <cstdlib>

#include "cpu_fallback/native/prefetch.hpp"

namespace gpu_codec {
namespace {

constexpr int kHeights = 8;  // levels above the last; higher ones share contexts
constexpr int kSizes = 12;   // classes of magnitude
constexpr int kWeights = 24;
constexpr int kAges = 6;
constexpr size_t kAhead = 4;
constexpr int kMaxExponent = 30;
constexpr int kExponents = 8;  // longer codes share contexts

// 0, 1, 2, 3, 4-5, 6-7, 8-11, 12-15, 16-23, 24-31, 32-47...: two classes an octave.
constexpr auto kSizeClasses = [] {
  std::array<uint8_t, 1 << kWeights / 2> table{};
  for (uint32_t value = 0; value < table.size(); ++value) {
    const int bits = std::bit_width(value | 2);
    table[value] = uint8_t(2 * (bits - 2) + (value >> (bits - 2)));
  }
  return table;
}();

// `classes` is even.
inline int size_class(uint32_t value, int classes = kSizes) {
  return kSizeClasses[std::min(value, (1u << classes / 2) - 1)];
}

constexpr auto kBitWidths = [] {
  std::array<uint8_t, 16> table{};
  for (uint32_t value = 0; value < table.size(); ++value)
    table[value] = uint8_t(std::bit_width(value));
  return table;
}();

struct Model {
  Cell any, blend_changes[2], blend_bits[32];
  Pace any_pace, blend_pace[2];
  struct {
    Pace pace[kHeights];
    Cell weight[kHeights][kWeights], past[kAges][kSizes], above[3][kSizes][3], siblings[4][4][3],
        around[4][kSizes], shape[2][9];
  } live;
  struct {
    Pace pace[kHeights];
    Cell weight[kHeights][kWeights], past[kAges][kSizes], near[kSizes][kSizes], block[2][8][6],
        axis[3][2][4][2], last[3][4];
  } row;
  struct {
    Pace pace[kHeights];
    Cell height[kHeights][4], block[3][3][4], near[kSizes][4], last[2][3];
  } channel[3];
  struct {
    Pace pace[kHeights];
    Cell height[3][kHeights], near[kSizes], block[kSizes], row[3][kSizes], past[kSizes];
  } exponent[kExponents];
  Cell mantissa[kExponents];
  Pace mantissa_pace[kExponents];
  struct {
    Pace pace;
    Cell last[3][3], row[9][9], block[3][2];
  } sign[3];
};

struct BlockState {
  uint16_t frame;    // the last in which it was live, counting from 1
  uint8_t heat;      // a running mean of its magnitudes, over the frames in which it was live
  uint8_t size : 5;  // the sum of its magnitudes in that frame, once coded
  uint8_t axes : 3;  // along which it had nonzeros
};

struct LiveBlock {
  int32_t node;
  uint8_t age;  // class of the time since it was last live
  uint8_t above_size, above_axes;
};

}  // namespace

struct CoefficientCoder::State {
  TreeShape tree;
  int channels;
  uint16_t frame = 0;
  uint32_t frames = 0;
  Model model;
  std::vector<BlockState> blocks;
  std::vector<uint8_t> last_signs;  // per node, two bits a channel: when its block was last live
  std::vector<uint8_t> blends;
};

namespace {

// The live blocks of each level, found from the nonzeros upward.
std::vector<std::vector<int32_t>> find_live_blocks(const TreeShape& tree,
                                                   std::span<const int32_t> nodes) {
  std::vector<std::vector<int32_t>> live(tree.depth() + 1);
  std::vector<int32_t> children;
  for (int level = tree.depth() - 1; level >= 0; --level) {
    children.clear();
    std::merge(std::ranges::lower_bound(nodes, tree.level_starts[level + 1]),
               std::ranges::lower_bound(nodes, tree.level_starts[level + 2]),
               live[level + 1].begin(), live[level + 1].end(), std::back_inserter(children));
    int32_t block = tree.level_starts[level];
    for (const int32_t child : children) {
      // A block has at most eight children, so this stride cannot overshoot.
      while (tree.first_child[block + 1] <= child)
        block += 1 + (child - tree.first_child[block + 1]) / 8;
      if (live[level].empty() || live[level].back() != block) live[level].push_back(block);
    }
  }
  return live;
}

// One frame's walk. When encoding, `rows` holds the input; when decoding, it gets the output.
template <class Coder, int kChannels>
class Walk {
 public:
  Walk(CoefficientCoder::State& state, Coder& coder, Coefficients& rows)
      : state_(state), tree_(state.tree), model_(state.model), coder_(coder), rows_(rows) {}

  void run() {
    code_blends();
    std::vector<std::vector<int32_t>> truly_live(tree_.depth() + 1);
    if constexpr (Coder::kEncodes) truly_live = find_live_blocks(tree_, rows_.nodes);
    Context root{};
    root.height = kHeights - 1;
    if (coder_.code(is_next(0), kEvenOdds)) code_row(0, 0, root);
    if (!code_paced_bit(coder_, !truly_live[0].empty(), model_.any_pace, model_.any)) return;
    std::vector<LiveBlock> live;
    enliven(0, 0, 0);
    for (int level = 0; level < tree_.depth(); ++level) {
      live.swap(next_live_);
      next_live_.clear();
      wanted_live_ = truly_live[level + 1];
      for (size_t i = 0; i < live.size(); ++i) {
        if (i + 2 * kAhead < live.size()) {
          prefetch(tree_.first_child, live[i + 2 * kAhead].node);
          prefetch(tree_.neighbors, 6 * size_t(live[i + 2 * kAhead].node) + 2);
        }
        if (i + kAhead < live.size()) prefetch_block(level, live[i + kAhead].node);
        code_block(level, live[i]);
      }
    }
  }

 private:
  // What is known around the block being coded, and of its rows so far.
  struct Context {
    int height, age, heat, near;
    uint32_t size, rows, axes;
    int rows_in[3], signs, signs_axis;
  };

  // Live blocks are scattered over tables far larger than the cache.
  void prefetch_block(int level, int32_t node) const {
    const int32_t first = tree_.first_child[node], last = tree_.first_child[node + 1] - 1;
    prefetch(tree_.weights, first);
    prefetch(tree_.weights, last);
    prefetch(tree_.occupancy, node);
    prefetch(state_.last_signs.data(), first);
    for (const int side : {0, 1, 2, 3})
      prefetch(state_.blocks.data(),
               tree_.level_starts[level] + tree_.neighbors[6 * size_t(node) + side]);
    if (level + 1 == tree_.depth()) return;
    prefetch(tree_.first_child, first);
    prefetch(tree_.first_child, last + 1);
    prefetch(state_.blocks.data(), first);
    for (size_t at = 6 * size_t(first); at < 6 * size_t(last) + 6 + 15; at += 16)
      prefetch(tree_.neighbors, at);
  }

  bool is_next(int32_t node) const {
    return Coder::kEncodes && next_row_ < rows_.nodes.size() && rows_.nodes[next_row_] == node;
  }

  void code_blends() {
    rows_.blends.resize(tree_.depth());
    bool changed = false;
    for (int level = 0; level < tree_.depth(); ++level) {
      uint8_t& blend = state_.blends[level];
      changed = code_paced_bit(coder_, rows_.blends[level] != blend, model_.blend_pace[0],
                               model_.blend_changes[changed]);
      if (changed) {
        int path = 1;
        for (int bit = 4; bit >= 0; --bit)
          path = 2 * path + code_paced_bit(coder_, rows_.blends[level] >> bit & 1,
                                           model_.blend_pace[1], model_.blend_bits[path]);
        if (path - 32 > 16) throw StreamError("a temporal weight is above one");
        blend = uint8_t(path - 32);
      }
    }
    rows_.blends = state_.blends;
  }

  int age_class(const BlockState& block) const {
    if (block.frame == 0) return kAges - 1;
    return kBitWidths[std::min(uint16_t(state_.frame - block.frame - 1), uint16_t{15})];
  }

  void enliven(int32_t node, int above_size, int above_axes) {
    BlockState& block = state_.blocks[node];
    next_live_.push_back(
        {node, uint8_t(age_class(block)), uint8_t(above_size), uint8_t(above_axes)});
    block.frame = state_.frame;
    block.size = 0;
    block.axes = 0;
  }

  void code_block(int level, const LiveBlock& live) {
    const int32_t first = tree_.first_child[live.node],
                  count = tree_.first_child[live.node + 1] - first;
    const bool is_last = level + 1 == tree_.depth();
    if (count == 1) {
      if (is_last) return;
      if constexpr (Coder::kEncodes) wanted_live_ = wanted_live_.subspan(1);
      return enliven(first, live.above_size, live.above_axes);
    }

    BlockState& block = state_.blocks[live.node];
    const BlockState* level_blocks = &state_.blocks[tree_.level_starts[level]];
    uint32_t around = 0, around_axes = 0;  // the latter counts each axis in a byte of its own
    for (int side = 0; side < 6; ++side) {
      const BlockState& other = level_blocks[tree_.neighbors[6 * size_t(live.node) + side]];
      const uint32_t is_live = other.frame == state_.frame && &other != &block;
      around += is_live * (1 + 2 * other.size);
      around_axes += is_live * (other.axes * 0x4081 & 0x10101);
    }
    Context context{};
    context.height = std::min(tree_.depth() - 1 - level, kHeights - 1);
    context.age = live.age;
    context.heat = size_class(block.heat / 2);
    context.near = size_class((around + 2 * live.above_size) / 4);
    const int around_class = size_class(around / 2), above_class = size_class(live.above_size);

    uint32_t occupancy = tree_.occupancy[live.node], with_rows = 0;
    for (int c = 1; c < count; ++c) {
      const int before = std::countr_zero(occupancy);
      occupancy &= occupancy - 1;
      const int axis = kBitWidths[before ^ std::countr_zero(occupancy)] - 1;
      const int32_t node = first + c;
      const int weight = size_class(
          std::min(tree_.weights[node], tree_.weights[node - 1]) >> context.height, kWeights);
      auto& cells = model_.row;
      const bool must = is_last && c + 1 == count && !with_rows;
      if (must || code_paced_bit(coder_, is_next(node), cells.pace[context.height],
                                 cells.weight[context.height][weight],
                                 cells.past[context.age][context.heat],
                                 cells.near[above_class][around_class],
                                 cells.block[is_last][count - c][size_class(context.size, 6)],
                                 cells.axis[axis][live.above_axes >> axis & 1][std::min(
                                     around_axes >> 8 * axis & 7, 3u)][context.axes >> axis & 1],
                                 cells.last[state_.last_signs[node] ? 1 + (context.age == 0) : 0]
                                           [std::min(c, 4) - 1])) {
        code_row(node, axis, context);
        with_rows |= 1u << c;
      } else {
        state_.last_signs[node] = 0;
      }
    }
    block.size = std::min(context.size, 31u) & 31;
    block.axes = context.axes & 7;
    block.heat = uint8_t((3 * block.heat + 8 * block.size + 3) / 4);
    if (!is_last) code_children(level, first, count, with_rows, context);
  }

  // Says which of a block's children are live.
  void code_children(int level, int32_t first, int count, uint32_t with_rows,
                     const Context& context) {
    const BlockState* level_blocks = &state_.blocks[tree_.level_starts[level + 1]];
    const bool are_last = level + 2 == tree_.depth();
    const int size = size_class(context.size);
    int lives = 0, deaths = 0;
    for (int c = 0; c < count; ++c) {
      const int32_t node = first + c;
      const int children = tree_.first_child[node + 1] - tree_.first_child[node];
      if (tree_.weights[node] == 1 || (are_last && children == 1))
        continue;  // it has no coefficient
      int around = 0;
      for (int side = 0; side < 6; side += 2)
        around += level_blocks[tree_.neighbors[6 * size_t(node) + side]].frame == state_.frame;
      const BlockState& child = state_.blocks[node];
      const bool wanted = !wanted_live_.empty() && wanted_live_[0] == node;
      const int owed = with_rows || lives ? 0 : c + 1 < count ? 1 : 2;
      auto& cells = model_.live;
      if (code_paced_bit(coder_, wanted, cells.pace[context.height],
                         cells.weight[context.height][size_class(
                             tree_.weights[node] >> (context.height - 1), kWeights)],
                         cells.past[age_class(child)][size_class(child.heat / 2)],
                         cells.above[std::min(context.height, 3) - 1][size]
                                    [(with_rows >> c & 1) + (with_rows >> c >> 1 & 1)],
                         cells.siblings[std::min(lives, 3)][std::min(deaths, 3)][owed],
                         cells.around[around][context.near], cells.shape[are_last][children])) {
        if constexpr (Coder::kEncodes) wanted_live_ = wanted_live_.subspan(1);
        enliven(node, std::min(context.size, 31u), context.axes);
        ++lives;
      } else {
        ++deaths;
      }
    }
  }

  // Codes a row that is known to have a nonzero.
  void code_row(int32_t node, int axis, Context& context) {
    const int32_t* given = Coder::kEncodes ? &rows_.values[kChannels * next_row_++] : nullptr;
    if constexpr (!Coder::kEncodes) rows_.nodes.push_back(node);
    uint32_t row_size = 0;
    int signs = 0, earlier = 0;  // two bits, and one bit, for each channel so far
    for (int c = 0; c < kChannels; ++c) {
      int32_t value = given ? given[c] : 0;
      const int last_sign = state_.last_signs[node] >> 2 * c & 3;
      auto& cells = model_.channel[c];
      const bool must = c + 1 == kChannels && !earlier;
      if (must || code_paced_bit(coder_, value != 0, cells.pace[context.height],
                                 cells.height[context.height][earlier],
                                 cells.block[std::min(context.rows_in[c], 2)][std::min<int>(
                                     context.rows - context.rows_in[c], 2)][std::min(row_size, 3u)],
                                 cells.near[context.near][earlier],
                                 cells.last[state_.last_signs[node] != 0][last_sign != 0])) {
        const uint32_t magnitude = code_magnitude(std::abs(value), c, row_size, context);
        const auto trits = [](int pairs) { return (pairs & 3) + 3 * (pairs >> 2 & 3); };
        const int previous = context.signs >> 2 * c & 3;
        const int lead = c == 2 && !(signs & 3) ? 2 : 0;  // the earlier channel to compare with
        const bool negative = code_paced_bit(
            coder_, value < 0, model_.sign[c].pace,
            model_.sign[c].last[last_sign][std::min(context.age, 2)],
            model_.sign[c].row[trits(signs)][3 * previous + (context.signs >> lead & 3)],
            model_.sign[c].block[previous][axis == context.signs_axis]);
        value = negative ? -int32_t(magnitude) : int32_t(magnitude);
        row_size += std::min(magnitude, 1u << 16);
        signs |= (1 + negative) << 2 * c;
        earlier |= 1 << c;
        ++context.rows_in[c];
      }
      if constexpr (!Coder::kEncodes) rows_.values.push_back(value);
    }
    state_.last_signs[node] = uint8_t(signs);
    context.size += row_size;
    context.axes |= 1u << axis;
    context.signs = signs;
    context.signs_axis = axis;
    ++context.rows;
  }

  // Elias gamma: the exponent in unary and the first bit under it are modeled, the rest are raw.
  uint32_t code_magnitude(uint32_t magnitude, int channel, uint32_t row_size,
                          const Context& context) {
    const int block = context.rows ? size_class(2 * context.size / context.rows) : 0,
              row = size_class(row_size);
    int exponent = 0;
    for (; exponent < kMaxExponent; ++exponent) {
      auto& cells = model_.exponent[std::min(exponent, kExponents - 1)];
      if (!code_paced_bit(coder_, magnitude >> exponent > 1, cells.pace[context.height],
                          cells.height[channel][context.height], cells.near[context.near],
                          cells.block[block], cells.row[channel][row], cells.past[context.heat]))
        break;
    }
    if (exponent == 0) return 1;
    const uint32_t top =
        2 + code_paced_bit(coder_, magnitude >> (exponent - 1) & 1,
                           model_.mantissa_pace[std::min(exponent, kExponents - 1)],
                           model_.mantissa[std::min(exponent, kExponents - 1)]);
    return top << (exponent - 1) | code_raw_bits(coder_, magnitude, exponent - 1);
  }

  CoefficientCoder::State& state_;
  const TreeShape tree_;
  Model& model_;
  Coder& coder_;
  Coefficients& rows_;
  size_t next_row_ = 0;
  std::span<const int32_t> wanted_live_;  // the encoder's: what is left of the next level's
  std::vector<LiveBlock> next_live_;
};

template <class Coder>
GPU_CODEC_FLATTEN void code_frame(CoefficientCoder::State& state, Coder& coder,
                                  Coefficients& rows) {
  state.frame = uint16_t(state.frames++ % 65535 + 1);
  if (state.channels == 1) return Walk<Coder, 1>(state, coder, rows).run();
  Walk<Coder, 3>(state, coder, rows).run();
}

}  // namespace

CoefficientCoder::CoefficientCoder(const TreeShape& tree, int channels) : state_(new State{}) {
  state_->tree = tree;
  state_->channels = channels;
  state_->blocks.resize(tree.blocks());
  state_->last_signs.resize(tree.nodes());
  state_->blends.assign(tree.depth(), 16);
}

CoefficientCoder::~CoefficientCoder() = default;

std::vector<uint8_t> CoefficientCoder::encode(Coefficients given) {
  RangeEncoder coder;
  code_frame(*state_, coder, given);
  return coder.finish();
}

Coefficients CoefficientCoder::decode(std::span<const uint8_t> bytes) {
  RangeDecoder coder(bytes);
  Coefficients rows;
  code_frame(*state_, coder, rows);
  return rows;
}

}  // namespace gpu_codec
