"""docs/format/signals.md: the octree, and the transform from integers to means."""

from collections import namedtuple
from math import isqrt

from .fields import clamp, dot, require

AXES = range(3)


def round_shift(x, n):
    return (x + (1 << (n - 1))) >> n


def limit(x, m):
    return clamp(x, -m, m)


def morton_code(voxel):
    code = 0
    for bit in reversed(range(max(voxel).bit_length())):
        for coordinate in voxel:
            code = 2 * code + (coordinate >> bit & 1)
    return code


def child_voxel(voxel, octant):
    x, y, z = voxel
    return 2 * x + (octant >> 2), 2 * y + (octant >> 1 & 1), 2 * z + (octant & 1)


def beside(voxel):
    """The voxels at sides 0 to 5."""
    x, y, z = voxel
    return (x - 1, y, z), (x + 1, y, z), (x, y - 1, z), (x, y + 1, z), (x, y, z - 1), (x, y, z + 1)


def next_level(voxels, occupancy):
    """The children of a level's nodes, in Morton order, from the nodes' occupancy bytes."""
    require(all(occupancy), "no occupancy byte of 0")
    return [
        child_voxel(voxel, octant)
        for voxel, byte in zip(voxels, occupancy, strict=True)
        for octant in range(8)
        if byte >> octant & 1
    ]


Butterfly = namedtuple("Butterfly", "owner weight first_leaf portion spread")

# Each butterfly s, with the first octant of its left side, in the order of the transform.
BUTTERFLIES = {4: 0, 6: 4, 2: 0, 7: 6, 5: 4, 3: 2, 1: 0}


class Node:
    def __init__(self, voxel, octant):
        self.voxel, self.octant, self.children = voxel, octant, []


class Tree:
    """`levels[l]` is the nodes of level l. `weights` maps each leaf's code to its weight."""

    def __init__(self, weights, depth, spatial=None):
        self.depth, self.root = depth, Node((0, 0, 0), 0)
        nodes = {0: self.root}
        self.levels = [[self.root]]
        for level in range(1, depth + 1):
            blocks, nodes = nodes, {}
            for code in sorted({leaf >> 3 * (depth - level) for leaf in weights}):
                block = blocks[code >> 3]
                nodes[code] = Node(child_voxel(block.voxel, code & 7), code & 7)
                block.children.append(nodes[code])
            self.levels.append(list(nodes.values()))

        self.leaves = nodes
        for code, leaf in self.leaves.items():
            leaf.weight, leaf.first_leaf, leaf.centroid = weights[code], code, (64, 64, 64)
        for level in reversed(range(depth)):
            at = {block.voxel: block for block in self.levels[level]}
            for block in self.levels[level]:
                block.neighbors = [at.get(voxel, block) for voxel in beside(block.voxel)]
                find_shares_and_places(block, spatial is None or level < spatial)
                find_butterflies(block)


def find_shares_and_places(block, is_spatial):
    block.weight = sum(child.weight for child in block.children)
    block.first_leaf = block.children[0].first_leaf
    before = upto = 0
    for child in block.children:
        before += child.weight
        child.share = (before * 4096 + block.weight // 2) // block.weight - upto
        upto += child.share
        if is_spatial:
            child.at = [64 * (child.voxel[a] & 1) + child.centroid[a] // 2 for a in AXES]
        else:
            child.at = [64, 64, 64]
    block.centroid = [
        round_shift(sum(child.share * child.at[a] for child in block.children), 12) for a in AXES
    ]
    for child in block.children:
        child.place = [child.at[a] - block.centroid[a] for a in AXES]


def find_butterflies(block):
    block.butterflies = {}
    for s, t in BUTTERFLIES.items():
        left = [child for child in block.children if t <= child.octant < s]
        right = [child for child in block.children if s <= child.octant < s + (s - t)]
        if left and right:
            left_weight = sum(child.weight for child in left)
            right_weight = sum(child.weight for child in right)
            weight = left_weight + right_weight
            portion = (right_weight * 4096 + weight // 2) // weight
            spread = isqrt((weight << 32) // (left_weight * right_weight))
            block.butterflies[s] = Butterfly(right[0], weight, left[0].first_leaf, portion, spread)


def slopes(block):
    """`slope[a][side]`, which is the page's `slope[side][a]`."""
    pulls, sums = [], [[0] * 3 for _ in AXES]
    for side, neighbor in enumerate(block.neighbors):
        to = [neighbor.centroid[a] - block.centroid[a] for a in AXES]
        if neighbor is not block:
            to[side // 2] += 128 if side % 2 else -128
        nearness = 2**26 // (dot(to, to) + 4915)
        pulls.append([nearness * to[a] for a in AXES])
        sums = [[sums[a][b] + pulls[side][a] * to[b] for b in AXES] for a in AXES]

    def m(a, b):
        return (sums[a % 3][b % 3] >> 16) + (192 if a % 3 == b % 3 else 0)

    def adj(a, b):
        return m(a + 1, b + 1) * m(a + 2, b + 2) - m(a + 1, b + 2) * m(a + 2, b + 1)

    reciprocal = (19 << 46) // sum(m(0, b) * adj(0, b) for b in AXES)
    inverse = [[(adj(a, b) * reciprocal) >> 28 for b in AXES] for a in AXES]
    return [[limit(round_shift(dot(inverse[a], pull), 24), 256) for pull in pulls] for a in AXES]


class Transform:
    """The three channels of a signal, through a group."""

    def __init__(self, tree, is_main, is_motion):
        fits = None
        if is_main:
            fits = {block: slopes(block) for level in tree.levels[:-2] for block in level}
        self.channels = [Channel(tree, fits, is_motion) for _ in range(3)]

    def means(self, steps, blends, integers):
        """Each leaf's three means, by its code. `integers[channel]` maps nodes to nonzeros."""
        means = [self.channels[c].means(steps[c], blends, integers[c]) for c in range(3)]
        leaves = self.channels[0].tree.leaves
        return {code: [mean[leaf] for mean in means] for code, leaf in leaves.items()}


class Channel:
    def __init__(self, tree, slopes, is_motion):
        self.tree, self.slopes, self.is_motion = tree, slopes, is_motion
        self.m = 2**27 if is_motion else 2**16
        self.detail = {node: 0 for level in tree.levels for node in level}
        self.older = dict(self.detail)

    def carry(self, node, blend):
        detail = self.detail[node]
        if self.is_motion:
            carried = detail + round_shift((detail - self.older[node]) * blend, 4)
            self.older[node] = detail
        else:
            carried = round_shift(detail * blend, 4)
        self.detail[node] = limit(carried, 2 * self.m)

    def means(self, step, blends, integers):
        def gap(node, spread):
            return limit(integers.get(node, 0) * ((step * spread + 65535) >> 16), 4 * self.m)

        root, detail, m = self.tree.root, self.detail, self.m
        self.carry(root, blends[0])
        detail[root] = limit(detail[root] + gap(root, isqrt(2**32 // root.weight)), m)
        mean = {root: detail[root]}

        for level in range(self.tree.depth):
            for block in self.tree.levels[level]:
                change = {0: 0}
                for s, t in BUTTERFLIES.items():
                    g = 0
                    if butterfly := block.butterflies.get(s):
                        g = gap(butterfly.owner, butterfly.spread)
                        change[t] -= round_shift(g * butterfly.portion, 12)
                    change[s] = change[t] + g
                for child in block.children:
                    self.carry(child, blends[level])
                    detail[child] = limit(detail[child] + change[child.octant], 2 * m)

                gradient = self.gradient(block, level, mean)
                offset = {
                    child: limit((dot(gradient, child.place) >> 7) + detail[child], m)
                    for child in block.children
                }
                base = mean[block] - round_shift(sum(c.share * offset[c] for c in offset), 12)
                for child in block.children:
                    mean[child] = limit(base + offset[child], m)
        return mean

    def gradient(self, block, level, mean):
        if self.slopes is None:
            return 0, 0, 0
        around = [mean[neighbor] for neighbor in block.neighbors]
        if level == self.tree.depth - 1:
            return [((around[2 * a + 1] - around[2 * a]) * 5) >> 3 for a in AXES]
        rises = [other - mean[block] for other in around]
        return [dot(rises, self.slopes[block][a]) >> 7 for a in AXES]
