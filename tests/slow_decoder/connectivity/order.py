"""docs/format/connectivity.md, "Order": the caller's order of faces, corners and vertices."""

from ..arithmetic import falling
from ..fields import require, width
from .models import next_corner


def put_in_order(models, voxels, corners, twin):
    corners = order_faces(models, corners, twin)
    neighbors = [[] for _ in voxels]
    for h, vertex in enumerate(corners):
        neighbors[vertex].append(corners[next_corner(h)])
    usual = list(dict.fromkeys([*corners, *range(len(voxels))]))
    walked = walk(models, "vertices", [near[:12] for near in neighbors], usual)
    renumbered = {old: new for new, old in enumerate(walked)}
    return [voxels[old] for old in renumbered], [renumbered[old] for old in corners]


def order_faces(models, corners, twin):
    faces = range(len(corners) // 3)
    neighbors = [[twin.get(3 * f + c, 3 * f) // 3 for c in range(3)] for f in faces]
    taken_at, firsts, used, ordered = {}, {}, set(), []
    turn0 = turn1 = 0
    for k, f in enumerate(walk(models, "faces", neighbors, faces)):
        entry, exit_ = 0, 3
        if entries := [c for c in range(3) if neighbors[f][c] in taken_at]:
            entry = max(entries, key=lambda c: taken_at[neighbors[f][c]])  # the first, of equals
            exit_ = (twin[3 * f + entry] - firsts[neighbors[f][entry]]) % 3
        novelty = sum((corners[3 * f + (entry + c) % 3] in used) << c for c in range(3))

        turn = 0
        while turn < 2 and models.mixed(
            falling(64, 400, k),
            ("by_entry", turn, entry, exit_),
            ("by_turns", turn, exit_, turn0, turn1),
            ("by_novelty", turn, exit_, novelty),
        ):
            turn += 1
        turn0, turn1 = turn, turn0
        first = (entry + turn) % 3

        taken_at[f], firsts[f] = k, first
        ordered += [corners[3 * f + (first + c) % 3] for c in range(3)]
        used.update(ordered[-3:])
        neighbors[f] = neighbors[f][first:] + neighbors[f][:first]
    return ordered


class Pools:
    """The nodes that are not yet taken."""

    def __init__(self, count):
        self.lists = [list(range(count)), [], [], []]
        self.pool = dict.fromkeys(range(count), 0)
        self.place = {node: node for node in range(count)}

    def __contains__(self, node):
        return node in self.pool

    def leave(self, node):
        nodes, place = self.lists[self.pool.pop(node)], self.place[node]
        nodes[place] = nodes[-1]
        self.place[nodes.pop()] = place

    def move_up(self, node):
        pool = self.pool[node] + 1
        self.leave(node)
        self.pool[node], self.place[node] = pool, len(self.lists[pool])
        self.lists[pool].append(node)


def walk(models, name, neighbors, usual):
    """Yield every node once. `name` sets this walk's tables apart."""
    count = len(neighbors)
    pools, taken, touched = Pools(count), [], {}
    kind0 = kind1 = next_usual = 0

    def guesses():
        yield usual[next_usual], 0, 0
        for age, node in enumerate(reversed(taken[-8:]), 1):
            for index, guess in enumerate(neighbors[node]):
                yield guess, min(age, 3), min(index, 2)
        for node in neighbors[taken[-1]] if taken else []:
            for guess in neighbors[node]:
                yield guess, 4, 0

    def choose(time):
        asked = set()
        for guess, kind, way in guesses():
            if guess not in pools or guess in asked:
                continue
            since = min(width(time - touched[guess]), 11) if guess in touched else 0
            if models.mixed(
                falling(64, 400, time),
                (name, "by_history", kind, kind0, kind1),
                (name, "by_touch", kind, since, pools.pool[guess]),
                (name, "by_way", kind, min(len(asked), 7), way),
            ):
                return guess, kind
            asked.add(guess)

        p, phase = 0, 8 * time // (count + 1)
        while p < 3 and not (pools.lists[p] and models.tally((name, "in_pool", p, phase))):
            p += 1
        require(pools.lists[p], "a node in pool 3")
        return pools.lists[p][models.uniform(len(pools.lists[p]))], 5

    for time in range(1, count + 1):
        while usual[next_usual] not in pools:
            next_usual += 1
        node, kind = choose(time)
        kind0, kind1 = kind, kind0
        pools.leave(node)
        taken.append(node)
        for neighbor in neighbors[node]:
            touched[neighbor] = time
            if neighbor in pools and pools.pool[neighbor] < 3:
                pools.move_up(neighbor)
        yield node
