// The signal coder: predictive RAHT on one tree, over the frames of one group.
//
// The encoder and the decoder make the same descent, a level at a time with a thread for each
// block. They differ only in where a block's integers come from. Every loop over a block's children
// is unrolled by octant, which keeps its arrays in registers.
#pragma once

#include "arithmetic/predict.h"
#include "arithmetic/raht.h"
#include "report.cuh"
#include "scan.cuh"

namespace gpu_codec {

struct History {
  Row* means;    // decoded, in this frame. The encoder has none for the leaves.
  Row* details;  // per node, of the last frame
  Row* older;    // per node, of the frame before; null unless the signal has velocity
};

// The encoder's scratch. The root counts as the only child of a block -1.
struct Analysis {
  Row* targets;          // per node: its true mean, then its integers if it sends any
  uint8_t* is_lonely;    // per block: whether the block above has no nonzero
  uint8_t* senders;      // per block from -1 on: a bit for each child that sends integers
  BlendSums* sums;       // per level; zeros at first
  int32_t* tile_counts;  // of the bits in each tile of `senders`; zeros at first
  Report* report;
  int32_t slot;  // in the report
};

// The decoder's input.
struct Symbols {
  const Nonzero* nonzeros;  // by rising node
  int32_t count;
  int32_t steps[3];
  uint8_t blends[kMaxLevels];
};

struct Block {
  int32_t node, first;
  uint32_t occupancy;

  ELEMENT Block(const Tree& tree, int32_t node)
      : node(node), first(tree.first_child[node]), occupancy(tree.occupancy[node]) {}

  ELEMENT int size() const { return count_bits(occupancy); }
  ELEMENT int32_t child(int octant) const { return first + Butterflies::owner(occupancy, octant); }

  // Calls visit(octant, child).
  template <class Visit>
  ELEMENT void for_children(Visit visit) const {
    UNROLL for (int octant = 0; octant < 8; ++octant) {
      if (occupancy >> octant & 1) visit(octant, child(octant));
    }
  }

  ELEMENT Butterflies butterflies(const Tree& tree) const {
    int32_t weights[8] = {};
    for_children([&](int octant, int32_t child) { weights[octant] = tree.weights[child]; });
    return Butterflies(weights,
                       [](int32_t left, int32_t right) { return join_spans(left, right); });
  }
};

template <class L>
ELEMENT Gradient<L> gradient_at(const Tree& tree, int level, int32_t node, const Row* means) {
  if (!tree.neighbors) return {{L::all(0), L::all(0), L::all(0)}};
  const Row* const level_means = means + tree.level_starts[level];
  const Neighbors around = tree.neighbors[node];
  const auto beside = [&](int side) { return L::load(level_means[around.at[side]]); };
  if (level + 1 == tree.depth)
    return central_gradient<L>([&](int axis) { return beside(2 * axis + 1) - beside(2 * axis); });
  return fitted_gradient(L::load(means[node]), beside, tree.slopes[node]);
}

// The true mean of every inner node, from the leaves'.
template <class L>
ELEMENT void average_levels(const Tree& tree, Levels levels, Row* targets) {
  ascend(tree, levels, [&](int, int32_t block) {
    L sum = L::all(0);
    const int32_t end = tree.first_child[block + 1];
    for (int32_t child = tree.first_child[block]; child < end; ++child) {
      sum = sum + L::load(targets[child]) * tree.places[child].share;
    }
    targets[block] = round_shift(sum, kShareBits).row();
  });
}

// Takes kBlendBlocks threads for each level.
template <class Signal, class L>
ELEMENT void sum_blends(const Tree& tree, const History& history, const Analysis& analysis) {
  static_assert(kBlendBlocks % kThreads == 0, "a warp adds to the sums of one level");
  const int level = thread_index() / kBlendBlocks;
  const int32_t size = tree.level_size(level);
  const int32_t index = thread_index() % kBlendBlocks * blend_stride(size);
  if (index - lane_index() * blend_stride(size) >= size) return;  // the whole warp is idle
  BlendSums sums;
  const Block block(tree, tree.level_starts[level] + min(index, size - 1));
  if (index < size && block.size() > 1) {
    const Gradient<L> gradient = gradient_at<L>(tree, level, block.node, analysis.targets);
    L last_wanted = L::all(0), last_trend = L::all(0);
    for (int32_t child = block.first; child < block.first + block.size(); ++child) {
      const Past<Signal, L> past(history.details, history.older, child);
      const L wanted =
          L::load(analysis.targets[child]) - gradient.offset(tree.places[child]) - past.base;
      if (child > block.first) sums.add(wanted - last_wanted, past.trend - last_trend);
      last_wanted = wanted;
      last_trend = past.trend;
    }
  }
  warp_add(&analysis.sums[level].along, sums.along);
  warp_add(&analysis.sums[level].trend, sums.trend);
}

// The encoder's source of integers.
template <class Signal, class L>
struct Quantizing {
  static constexpr bool kWantsLeaves = false;
  const Tree& tree;
  const Analysis& analysis;
  const Quantizer& quantizer;

  ELEMENT const int32_t* steps() const { return quantizer.steps; }

  ELEMENT int blend(int level, int32_t block) const {
    constexpr int kPlain = Signal::kHasVelocity ? 0 : 1 << kBlendBits;  // the last frame as it was
    const int chosen = analysis.sums[level].blend(kPlain);
    if (block == tree.level_starts[level]) {
      analysis.report->blends[analysis.slot][level] = uint8_t(chosen);
    }
    return chosen;
  }

  ELEMENT Row root(L predicted, int32_t spread) const {
    const L missed = L::load(analysis.targets[0]) - predicted;
    Row integers = {};
    int32_t gain = 0;
    UNROLL for (int c = 0; c < 3; ++c) {
      const int64_t step = gap_step(quantizer.steps[c], spread);
      integers.channel[c] = quantize_gap(missed[c], step, quantizer.rounding, gain);
    }
    analysis.targets[0] = integers;
    analysis.is_lonely[0] = false;
    mark_senders(-1, (integers.channel[0] | integers.channel[1] | integers.channel[2]) != 0);
    return integers;
  }

  ELEMENT bool may_send(const Block&) { return true; }

  // Returns a bit for each butterfly that has a nonzero. `offset(child)` is the prediction.
  template <class Offset>
  ELEMENT uint32_t fetch(const Block& block, const Butterflies& butterflies, Offset offset,
                         Row (&integers)[8]) const {
    L gaps[8] = {};
    block.for_children([&](int octant, int32_t child) {
      gaps[octant] = L::load(analysis.targets[child]) - offset(child);
    });
    butterflies.analyze(gaps);
    const int32_t toll = analysis.is_lonely[block.node] ? quantizer.tolls[1] : quantizer.tolls[0];
    const uint32_t sent = butterflies.quantize(gaps, quantizer, toll, integers);
    UNROLL for (int s = 1; s < 8; ++s) {
      const int32_t* const found = integers[s].channel;
      if (sent >> s & 1) analysis.targets[block.child(s)] = {{found[0], found[1], found[2], 0}};
    }
    return sent;
  }

  ELEMENT void finish(const Block& block, uint32_t sent) const {
    uint32_t senders = 0;
    UNROLL for (int s = 1; s < 8; ++s) senders |= (sent >> s & 1) << (block.child(s) - block.first);
    mark_senders(block.node, senders);
    if (block.first >= tree.blocks()) return;
    const bool is_lonely = block.size() == 1 ? analysis.is_lonely[block.node] : !sent;
    for (int c = 0; c < block.size(); ++c) analysis.is_lonely[block.first + c] = is_lonely;
  }

  ELEMENT void mark_senders(int32_t block, uint32_t senders) const {
    analysis.senders[block + 1] = uint8_t(senders);
    if (senders) atomicAdd(&analysis.tile_counts[(block + 1) / kThreads], count_bits(senders));
  }
};

// The decoder's source of integers. A stream's nodes are only compared, and never index anything.
template <class L>
struct Reading {
  static constexpr bool kWantsLeaves = true;
  const Symbols& symbols;
  int32_t next;

  ELEMENT const int32_t* steps() const { return symbols.steps; }
  ELEMENT int blend(int level, int32_t) const { return symbols.blends[level]; }

  ELEMENT Row root(L, int32_t) {
    next = 0;
    Row integers = {};
    take(0, integers);
    return integers;
  }

  ELEMENT bool may_send(const Block& block) {
    const Nonzero* const nonzeros = symbols.nonzeros;
    next = bisect(symbols.count, [&](int32_t i) { return nonzeros[i].node >= block.first; });
    return next < symbols.count && nonzeros[next].node < block.first + block.size();
  }

  template <class Offset>
  ELEMENT uint32_t fetch(const Block& block, const Butterflies& butterflies, Offset,
                         Row (&integers)[8]) {
    uint32_t sent = 0;
    UNROLL for (int s = 1; s < 8; ++s) {
      if (butterflies.exists(s) && take(block.child(s), integers[s])) sent |= 1u << s;
    }
    return sent;
  }

  ELEMENT void finish(const Block&, uint32_t) const {}

  ELEMENT bool take(int32_t node, Row& integers) {
    if (next == symbols.count || symbols.nonzeros[next].node != node) return false;
    const Nonzero found = symbols.nonzeros[next++];
    integers = {{found.values[0], found.values[1], found.values[2], 0}};
    return true;
  }
};

template <class Signal, class L, class Source>
struct Descent {
  const Tree& tree;
  const History& history;
  Source source;

  ELEMENT void run(Levels levels) {
    descend(tree, levels, [&](int level, int32_t node) {
      const int blend = source.blend(level, node);
      if (node == 0) code_root(blend);
      code_block(level, Block(tree, node), blend);
    });
  }

  // Makes the prediction of a node's detail its latest one.
  ELEMENT L advance(int32_t node, int blend) const {
    const L detail = Past<Signal, L>(history.details, history.older, node).detail(blend);
    if (Signal::kHasVelocity) history.older[node] = history.details[node];
    history.details[node] = detail.row();
    return detail;
  }

  ELEMENT void code_root(int blend) {
    const L predicted = advance(0, blend);
    const int32_t spread = root_spread(tree.weights[0]);
    const L change =
        dequantize_gaps<Signal, L>(source.root(predicted, spread), source.steps(), spread);
    history.means[0] = history.details[0] = limited(predicted + change, Signal::kLimit).row();
  }

  ELEMENT void code_block(int level, const Block& block, int blend) {
    const bool wants_means = Source::kWantsLeaves || level + 1 < tree.depth;
    if (block.size() == 1) {
      if (wants_means) history.means[block.first] = history.means[block.node];
      source.finish(block, 0);
      return;
    }
    const int32_t end = block.first + block.size();
    for (int32_t child = block.first; child < end; ++child) advance(child, blend);
    // Details are read back through the cache: eight of them would not fit the registers.
    const Gradient<L> gradient = gradient_at<L>(tree, level, block.node, history.means);
    const auto offset = [&](int32_t child) {
      const L detail = L::load(history.details[child]);
      return limited(gradient.offset(tree.places[child]) + detail, Signal::kLimit);
    };
    source.finish(block, source.may_send(block) ? correct(block, offset) : 0);
    if (!wants_means) return;
    L sum = L::all(0);
    for (int32_t child = block.first; child < end; ++child) {
      sum = sum + offset(child) * tree.places[child].share;
    }
    const L base = L::load(history.means[block.node]) - round_shift(sum, kShareBits);
    for (int32_t child = block.first; child < end; ++child) {
      history.means[child] = limited(base + offset(child), Signal::kLimit).row();
    }
  }

  // Adds a block's integers to its children's details. Returns the butterflies that have any.
  template <class Offset>
  ELEMENT uint32_t correct(const Block& block, Offset offset) {
    const Butterflies butterflies = block.butterflies(tree);
    Row integers[8] = {};
    const uint32_t sent = source.fetch(block, butterflies, offset, integers);
    if (!sent) return 0;
    L changes[8];
    butterflies.synthesize<Signal>(integers, sent, source.steps(), changes);
    block.for_children([&](int octant, int32_t child) {
      Row& detail = history.details[child];
      detail = limited(L::load(detail) + changes[octant], 2 * Signal::kLimit).row();
    });
    return sent;
  }
};

template <class Signal, class L>
ELEMENT void encode_levels(const Tree& tree, Levels levels, const History& history,
                           const Analysis& analysis, const Quantizer& quantizer) {
  if (analysis.report->rejected) return;
  using Source = Quantizing<Signal, L>;
  Descent<Signal, L, Source>{tree, history, {tree, analysis, quantizer}}.run(levels);
}

template <class Signal, class L>
ELEMENT void decode_levels(const Tree& tree, Levels levels, const History& history,
                           const Symbols& symbols) {
  Descent<Signal, L, Reading<L>>{tree, history, {symbols, 0}}.run(levels);
}

}  // namespace gpu_codec
