"""docs/format/connectivity.md, "Seams": sites that are split into several."""

from collections import deque

from ..arithmetic import chance, falling, nudged
from ..fields import clamp, dot, width, wrap
from .models import add, cross, direction, heading, level, next_corner, prev_corner, subtract

PLAIN, SEAM = "plain", "seam"


def split_at_seams(models, voxels, corners, twin):
    """Add sites to `voxels`, and move `corners` to them."""
    if models.raw():
        seams = set(range(len(corners)))
    else:
        seams = Search(models, voxels, corners, twin).find_seams()

    skipped = set()
    for h in sorted(seams):
        if corners[h] not in skipped:
            skipped.add(corners[h])
            continue
        voxels.append(voxels[corners[h]])
        c = h
        corners[c] = len(voxels) - 1
        while prev_corner(c) not in seams:
            c = twin[prev_corner(c)]
            corners[c] = len(voxels) - 1


def unit(v):
    shift = max(width(abs(v[0]) | abs(v[1]) | abs(v[2])) - 19, 0)
    return direction([x >> shift for x in v])


def normals(voxels, corners):
    n = [(0, 0, 0)] * len(voxels)
    for h in range(0, len(corners), 3):
        a, b, c = (voxels[s] for s in corners[h : h + 3])
        for s in corners[h : h + 3]:
            n[s] = [wrap(x, 32) for x in add(n[s], cross(subtract(b, a), subtract(c, a), shift=0))]
    n = [unit(v) for v in n]
    for _ in range(3):
        old = list(n)
        for h, s in enumerate(corners):
            n[s] = [wrap(x, 32) for x in add(n[s], old[corners[next_corner(h)]])]
    return [unit(v) for v in n]


class Search:
    """Decides every half-edge. Those that `state` lacks are undecided."""

    def __init__(self, models, voxels, corners, twin):
        self.models, self.voxels, self.site, self.twin = models, voxels, corners, twin
        self.state = {h: SEAM for h in range(len(corners)) if h not in twin}
        self.leaving = [[] for _ in voxels]
        for h, s in enumerate(corners):
            self.leaving[s].append(h)
        self.normal = normals(voxels, corners)
        self.seams, self.came_from, self.went_to = [0] * len(voxels), {}, {}
        self.queue, self.settle_bits = deque(), 0
        self.left = self.right = (0, 0, 0)
        self.pickers = {first: Picker() for first in (False, True)}

    def end(self, h):
        return self.site[next_corner(h)]

    def apex(self, h):
        return self.site[prev_corner(h)]

    def valence(self, s):
        return min(len(self.leaving[s]), 10)

    def step(self, a, b):
        return subtract(self.voxels[b], self.voxels[a])

    def choices(self, s):
        return [h for h in self.leaving[s] if h not in self.state][:16]

    def decide(self, halves, state):
        for h in halves:
            self.state[h] = self.state[self.twin[h]] = state

    def count(self, h):
        for s in (self.site[h], self.end(h)):
            if self.seams[s] == 0:
                self.queue.append(s)
            self.seams[s] = min(self.seams[s] + 1, 3)

    def course(self, s, steps, way):
        far = s
        for _ in range(steps):
            far = way.get(far, far)
        return direction(self.step(far, s))

    def find_seams(self):
        for h in sorted(self.state):
            self.count(h)
        self.drain()
        for s, leaving in enumerate(self.leaving):
            if self.seams[s] > 0:
                continue
            if self.models.tally("roots"):
                self.settle(s)
                self.drain()
            else:
                self.decide([h for h in leaving if h not in self.state], PLAIN)
        return {h for h, state in self.state.items() if state == SEAM}

    def drain(self):
        while self.queue:
            self.settle(self.queue.popleft())

    def settle(self, s):
        while choices := self.choices(s):
            if self.seams[s] == 0:
                has_any = self.models.tally("starts")
            else:
                turn = dot(self.course(s, 2, self.came_from), self.course(s, 2, self.went_to))
                has_any = self.models.mixed(
                    falling(16, 200, self.settle_bits // 4),
                    ("by_seams", self.seams[s]),
                    ("by_choices", min(len(choices), 7)),
                    ("by_turn", clamp((turn >> 16) + 4, 0, 7)),
                )
                self.settle_bits += 1
            if has_any:
                self.follow(s)
            else:
                self.decide(choices, PLAIN)

    def follow(self, s):
        def pulled(mean, site):
            k = 0 if first else 2
            return [x + ((16 * n - x) >> k) for x, n in zip(mean, self.normal[site], strict=True)]

        first = True
        while True:
            h = self.pick(s, first)
            self.decide([h], SEAM)
            meets = self.seams[self.end(h)] > 0
            self.count(h)
            self.went_to.setdefault(s, self.end(h))
            if meets:
                return
            self.came_from[self.end(h)] = s
            self.left = pulled(self.left, self.apex(h))
            self.right = pulled(self.right, self.apex(self.twin[h]))
            s, first = self.end(h), False
            if not self.choices(s):
                return
            if not self.models.tally("goes_on"):
                self.decide(self.choices(s), PLAIN)
                return

    def pick(self, s, first):
        choices = self.choices(s)
        ahead = {k: self.course(s, k, self.came_from) for k in (1, 2, 4, 8)}
        if first:
            ahead = {k: add(ahead[k], self.course(s, k, self.went_to)) for k in ahead}
        leftward = cross(self.normal[s], ahead[4])
        slope = (0, 0, 0) if first else direction(subtract(self.left, self.right))
        scale = level(heading(self.step(s, self.end(choices[0])))[1])

        def height(t):
            return dot(self.normal[t], slope) - (dot(add(self.left, self.right), slope) >> 5)

        def measures(h):
            e, left, right = self.end(h), self.apex(h), self.apex(self.twin[h])
            toward, (across, length) = direction(self.step(s, e)), heading(self.step(right, left))
            flanks = self.state.get(prev_corner(h)), self.state.get(next_corner(self.twin[h]))
            m = [
                *(dot(ahead[k], toward) >> 9 for k in (1, 2, 8)),
                dot(leftward, across) >> 8,
                64 * (level(length) - scale),
                100 * self.valence(e),
                100 * (self.valence(left) + self.valence(right) - 12),
                1024 if SEAM in flanks else 0,
                (height(left) - height(right)) >> 7,
                min(height(left), -height(right)) >> 6,
                abs(height(e)) >> 7,
                abs(height(e) - height(s)) >> 6,
            ]
            return [clamp(x, -1024, 1024) for x in m]

        *refused, chosen = self.pickers[first].pick(
            self.models.coder, {h: measures(h) for h in choices}
        )
        self.decide(refused, PLAIN)
        return chosen


class Picker:
    def __init__(self):
        self.weights, self.bias, self.uses = [0] * 12, [0, 0], 0

    def pick(self, coder, measures):
        """The choices in the order that they were asked about, up to the chosen one."""
        score = {h: dot(self.weights, m) >> 11 for h, m in measures.items()}
        choices = sorted(measures, key=lambda h: -score[h])
        last, odds, later = len(choices) - 1, {}, score[choices[-1]]
        for i in reversed(range(last)):
            odds[i] = score[choices[i]] - later
            later = max(score[choices[i]], later) + (chance(-abs(odds[i])) >> 5)

        chosen, unspent, expected = 0, 65536, [0] * 12
        for i, h in enumerate(choices):
            share = unspent
            if i < last:
                p = chance(odds[i] + self.bias[i > 0])
                share = (unspent * p) >> 16
                if i == chosen:
                    bit = coder.decode(p)
                    self.bias[i > 0] = nudged(self.bias[i > 0], bit, p, 16)
                    chosen += 1 - bit
            unspent -= share
            expected = add(expected, [(16 * m * (share >> 2)) >> 16 for m in measures[h]])

        rate = falling(32, 240, self.uses)
        self.uses += 1
        for k, m in enumerate(measures[choices[chosen]]):
            change = ((m - (expected[k] >> 2)) * rate + 256) >> 9
            self.weights[k] = clamp(self.weights[k] + change, -32768, 32767)
        return choices[: chosen + 1]
