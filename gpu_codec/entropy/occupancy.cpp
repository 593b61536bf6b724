#include "gpu_codec/entropy/occupancy.hpp"

#include <atomic>
#include <bit>
#include <future>

#include "gpu_codec/entropy/occupancy_model.hpp"

namespace gpu_codec {
namespace {

using namespace octree;

constexpr size_t kSliceNodes = 56'000;  // a level is cut once it has more than this for each slice
constexpr size_t kThoroughNodes =
    20'000;  // counted from the root; later levels use the quick model

// A level, and where the decoder puts its bytes.
struct Level : OctreeLevel {
  std::span<uint8_t> decoded;
  std::vector<uint8_t> sides;  // per node: one bit for each face neighbor that exists
};

std::vector<uint8_t> find_sides(std::span<const int32_t> neighbors) {
  std::vector<uint8_t> sides(neighbors.size() / 6);
  const auto count = static_cast<uint32_t>(sides.size());
  uint32_t strays = 0;
  for (const uint32_t neighbor : neighbors) strays |= neighbor >= count;
  if (strays) throw std::invalid_argument("a node's neighbor is not in its level");
  const int32_t* around = neighbors.data();
  uint8_t* found = sides.data();
  for (int32_t node = 0; node < static_cast<int32_t>(count); ++node, around += 6) {
    int bits = 0;
    for (int side = 6; side-- > 0;) bits = 2 * bits + (around[side] != node);
    found[node] = static_cast<uint8_t>(bits);
  }
  return sides;
}

// Codes the nodes from `begin` to `end`. It sees no other node's children.
template <class Coder, class Model>
void code_slice(Coder& shared_coder, Model& model, const Level& level, uint32_t begin,
                uint32_t end) {
  Coder coder = std::move(shared_coder);  // a local one can stay in registers
  // Per node, from the lowest byte up: its children, and those of its neighbors at -x, -y and -z.
  // The last entry stays zero, and stands for any node out of sight.
  std::vector<uint32_t> children(end - begin + 1);
  const uint8_t* const sides = level.sides.data();
  const int32_t* near = level.neighbors.data() + 6 * size_t{begin};
  for (uint32_t node = begin; node < end; ++node, near += 6) {
    const auto behind = [&](int axis) {
      return children[std::min(near[2 * axis] - begin, end - begin)];
    };
    const auto ahead = [&](int axis) {
      return sides[near[2 * axis + 1]] * (sides[node] >> (2 * axis + 1) & 1);
    };
    const uint32_t x = behind(0), y = behind(1), z = behind(2);
    const uint32_t xy = x >> 16 | y >> 8, xz = x >> 24 | z >> 8, yz = y >> 24 | z >> 16;
    const Surroundings around = {uint8_t(x),
                                 uint8_t(y),
                                 uint8_t(z),
                                 uint8_t(sides[node] | (xy & 0xC0)),
                                 uint8_t(ahead(0) | (xz & 0x20) << 1 | (xz & 0x80)),
                                 uint8_t(ahead(1) | (yz & 0x08) << 3 | (yz & 0x80)),
                                 uint8_t(ahead(2))};
    const uint32_t byte =
        model.code(coder, Coder::kEncodes ? level.occupancy[node] : 0, around, node - begin);
    children[node - begin] = byte | (x & 0xFF) << 8 | (y & 0xFF) << 16 | z << 24;
    if constexpr (!Coder::kEncodes) level.decoded[node] = static_cast<uint8_t>(byte);
  }
  shared_coder = std::move(coder);
}

// A power of two, so that the usual numbers of threads get equal shares.
size_t slice_count(size_t nodes) { return std::bit_ceil((nodes + kSliceNodes - 1) / kSliceNodes); }

// Calls `work` with each number below `count`, and passes on its exceptions.
template <class Work>
void share_among_threads(size_t count, int threads, Work work) {
  std::atomic<size_t> next = 0;
  const auto drain = [&] {
    for (size_t item; (item = next++) < count;) work(item);
  };
  std::vector<std::future<void>> helpers;
  while (helpers.size() + 1 < std::min<size_t>(count, std::max(threads, 1)))
    helpers.push_back(std::async(std::launch::async | std::launch::deferred, drain));
  drain();
  for (auto& helper : helpers) helper.get();
}

// What is carried from level to level. The first slice of each goes on with `trunk`.
template <class Coder>
struct TreeCoder {
  // `branches` are the coders of the level's other slices.
  void code(const Level& level, std::span<Coder> branches, int threads) {
    const size_t nodes = level.sides.size(), slices = branches.size() + 1;
    nodes_so_far += nodes;
    if (nodes_so_far <= kThoroughNodes)
      return code_slice(trunk, thorough, level, 0, static_cast<uint32_t>(nodes));
    if (slices == 1) return code_slice(trunk, quick, level, 0, static_cast<uint32_t>(nodes));

    // A level differs from the last. Its head teaches the model that once, for all the slices.
    const auto head = static_cast<uint32_t>(nodes / 8);
    code_slice(trunk, quick, level, 0, head);
    const auto taught = std::make_unique<const QuickModel>(quick);
    const auto start = [&](size_t slice) {
      return static_cast<uint32_t>(head + uint64_t{nodes - head} * slice / slices);
    };
    share_among_threads(slices, threads, [&](size_t slice) {
      const auto own = slice ? std::make_unique<QuickModel>(*taught) : nullptr;
      code_slice(slice ? branches[slice - 1] : trunk, slice ? *own : quick, level, start(slice),
                 start(slice + 1));
    });
  }

  explicit TreeCoder(Coder coder) : trunk(std::move(coder)) {}

  Coder trunk;
  QuickModel quick;
  ThoroughModel thorough{quick};
  size_t nodes_so_far = 0;
};

// A part is its size, in groups of 7 bits from the lowest, and then its bytes.
void append_part(std::vector<uint8_t>& data, const std::vector<uint8_t>& part) {
  size_t size = part.size();
  for (; size >= 0x80; size >>= 7) data.push_back(static_cast<uint8_t>(size | 0x80));
  data.push_back(static_cast<uint8_t>(size));
  data.insert(data.end(), part.begin(), part.end());
}

std::span<const uint8_t> take_part(std::span<const uint8_t>& data) {
  uint64_t size = 0;
  for (size_t i = 0; i < std::min<size_t>(data.size(), 5); ++i) {
    size |= uint64_t{data[i] & 0x7Fu} << 7 * i;
    if (data[i] & 0x80) continue;
    if (size > data.size() - i - 1) break;
    const auto part = data.subspan(i + 1, static_cast<size_t>(size));
    data = data.subspan(i + 1 + part.size());
    return part;
  }
  throw StreamError("an octree's bytes end too soon");
}

}  // namespace

std::vector<uint8_t> encode_occupancy(std::span<const OctreeLevel> levels, int threads) {
  const auto tree = std::make_unique<TreeCoder<RangeEncoder>>(RangeEncoder());
  std::vector<uint8_t> data, later_parts;
  for (const OctreeLevel& level : levels) {
    if (level.neighbors.size() != 6 * level.occupancy.size() ||
        std::ranges::count(level.occupancy, 0))
      throw std::invalid_argument("each node needs six neighbors, and at least one child");
    std::vector<RangeEncoder> branches(slice_count(level.occupancy.size()) - 1);
    tree->code({level, {}, find_sides(level.neighbors)}, branches, threads);
    for (RangeEncoder& branch : branches) append_part(later_parts, branch.finish());
  }
  append_part(data, tree->trunk.finish());
  data.insert(data.end(), later_parts.begin(), later_parts.end());
  return data;
}

struct OccupancyDecoder::State {
  State(std::span<const uint8_t> bytes, int threads)
      : data(bytes.begin(), bytes.end()),
        unread(data),
        tree(RangeDecoder(take_part(unread))),
        threads(threads) {}

  const std::vector<uint8_t> data;
  std::span<const uint8_t> unread;
  TreeCoder<RangeDecoder> tree;
  int threads;
};

OccupancyDecoder::OccupancyDecoder(std::span<const uint8_t> data, int threads)
    : state_(std::make_unique<State>(data, threads)) {}

OccupancyDecoder::~OccupancyDecoder() = default;

std::vector<uint8_t> OccupancyDecoder::next_level(std::span<const int32_t> neighbors) {
  std::vector<uint8_t> occupancy(neighbors.size() / 6);
  const Level level{{{}, neighbors}, occupancy, find_sides(neighbors)};
  std::vector<RangeDecoder> branches;
  while (branches.size() + 1 < slice_count(occupancy.size()))
    branches.emplace_back(take_part(state_->unread));
  state_->tree.code(level, branches, state_->threads);
  return occupancy;
}

}  // namespace gpu_codec
