"""docs/format/connectivity.md, "Surface": faces grow across the border of a region."""

from collections import defaultdict
from dataclasses import dataclass

from ..arithmetic import falling
from ..fields import clamp, dot, require, width
from .models import add, cross, divide, heading, level, subtract, unfold


@dataclass
class Site:
    number: int
    voxel: tuple
    along: int = 0
    off: int = 0
    degree: int = 0


class Edge:
    def __init__(self, slot):
        self.slot, self.queue = slot, {}

    def set(self, start, end, apex, half):
        self.site, self.apex, self.half, self.open = start, apex, half, True
        self.direction, self.length = heading(subtract(end.voxel, start.voxel))

    def leave_queue(self):
        self.queue.pop(self, None)


def link(a, b):
    a.after, b.before = b, a


class Surface:
    """Decodes `sites`, the site's number at each of the `corners`, and the `twin` half-edges."""

    def __init__(self, models, face_count):
        self.models = models
        self.sites, self.corners, self.twin = [], [], {}
        self.queues = [{} for _ in range(18)]  # a dict keeps the order that its keys came in
        self.shapes = defaultdict(Shape)
        while len(self.corners) < 3 * face_count:
            gate = next((edge for queue in self.queues for edge in queue), None)
            if gate is None:
                self.start_region()
            else:
                self.cross_gate(gate)

    def make_site(self, *fields):
        self.sites.append(Site(len(self.sites), *fields))
        self.rate = falling(20, 300, self.sites[-1].number)
        return self.sites[-1]

    def make_face(self, *sites):
        for site in sites:
            site.degree = min(site.degree + 1, 9)
            self.corners.append(site.number)
        return len(self.corners) - 3

    def glue(self, h, other):
        self.twin[h], self.twin[other] = other, h

    def make_edge(self):
        edge = Edge(self.freed.pop() if self.freed else len(self.slots))
        self.slots[edge.slot] = edge
        return edge

    def free(self, *edges):
        for edge in edges:
            edge.leave_queue()
            self.slots[edge.slot] = None
            self.freed.append(edge.slot)

    def queue(self, e, angle):
        e.angle = angle
        if e.open:
            e.leave_queue()
            e.queue = self.queues[((12 if angle == 24 else angle) + 9 - e.site.degree) >> 1]
            e.queue[e] = None

    def rank(self, *edges):
        for e in edges:
            b = e.before
            wide = clamp((dot(b.direction, e.direction) >> 15) + 8, 0, 15)
            if not b.open:
                self.queue(e, 25)
            elif b.length == 0 or e.length == 0:
                self.queue(e, 24)
            elif dot(cross(b.direction, e.direction), add(b.normal, e.normal)) > 0:
                self.queue(e, 23 - (wide >> 1))
            else:
                self.queue(e, wide)

    def start_region(self):
        self.slots, self.freed = {}, []
        for model in ("first", "nearby", "nearby"):
            before = self.sites[-1].voxel if self.sites else (0, 0, 0)
            self.make_site(self.models.jump(model, before))
        s, e = self.sites[-3:], [self.make_edge() for _ in range(3)]
        h = self.make_face(*s)
        for c in range(3):
            e[c].set(s[c], s[(c + 1) % 3], s[(c + 2) % 3], h + c)
            link(e[c], e[(c + 1) % 3])
        for c in range(3):
            e[c].normal = cross(e[0].direction, e[1].direction)
            s[c].along, s[c].off = e[0].length >> 2, e[0].length >> 3
        self.rank(*e)

    def cross_gate(self, g):
        b, a = g.before, g.after
        loop = 1 if a.after is b else 2 if a.after.after is b else 0

        def ask(move):
            return self.models.mixed(
                8 * self.rate,
                ("start", move, g.angle, g.site.degree),
                ("end", move, a.angle if a.open else 25, a.site.degree),
                ("by_loop", move, loop),
            )

        if b.open and b is not g and ask("BEFORE"):
            self.join_before(b, g, a)
        elif ask("NEW"):
            n = self.grow(g, a, self.new_site(b, g, a))
            self.rank(a, g)
            self.queue(n, 19)
        elif a.open and a is not g and ask("AFTER"):
            self.join_after(g, a)
        elif ask("NOTHING"):
            g.open = False
            g.leave_queue()
            self.rank(a)
        else:
            t = self.slots[self.models.uniform(len(self.slots))]
            require(t is not None, "a slot in use")
            n = self.grow(g, a, t.site)
            link(t.before, n)
            link(g, t)
            self.rank(n, a, g, g.after)

    def face_across(self, g, tip):
        """Make the face across the gate. Returns its first corner, and the gate's two sites."""
        start, end = g.site, g.after.site
        h = self.make_face(end, start, tip)
        self.glue(h, g.half)
        return h, start, end

    def join_before(self, b, g, a):
        tip, d = b.site, g.direction
        h, start, end = self.face_across(g, tip)
        self.glue(h + 1, b.half)
        if a.after is b and a.open and self.models.tally("closes"):
            self.glue(h + 2, a.half)
            self.free(b, g, a)
        else:
            link(b.before, g)
            self.free(b)
            g.set(tip, end, start, h + 2)
            g.normal = cross(d, g.direction)
            self.rank(g, g.after)

    def turn_gate(self, g, tip):
        """Make the face across the gate, and move the gate's end to the tip."""
        d = g.direction
        h, start, end = self.face_across(g, tip)
        g.set(start, tip, end, h + 1)
        g.normal = cross(g.direction, d)
        return h

    def join_after(self, g, a):
        h = self.turn_gate(g, a.after.site)
        self.glue(h + 2, a.half)
        link(g, a.after)
        self.free(a)
        self.rank(g, g.after)

    def grow(self, g, a, tip):
        """What NEW and ELSEWHERE share. Returns the new edge."""
        h = self.turn_gate(g, tip)
        n = self.make_edge()
        n.set(tip, a.site, g.site, h + 2)
        n.normal = g.normal
        link(g, n)
        link(n, a)
        return n

    def new_site(self, b, g, a):
        near = g, b, a
        normal = [sum(e.normal[i] for e in near) for i in range(3)]
        length = sum(e.length for e in near) // 3
        along = (sum(e.site.along for e in near) + 1) // 3
        off = (sum(e.site.off for e in near) + 1) // 3
        kind = 4 * sum(n <= g.angle for n in (7, 12, 14, 18, 24))
        kind += 2 * (a.angle < 11) + (g.site.degree > 2)

        z = max(range(3), key=lambda i: abs(normal[i]))  # the first, of equals
        x, y = (z + 1) % 3, (z + 2) % 3
        rise = normal[z] or 1
        sx, sy = divide(normal[x] * 256, rise), divide(normal[y] * 256, rise)

        def inputs(i):
            start, end, back = g.site.voxel[i], a.site.voxel[i], b.site.voxel[i]
            return [
                16 * (end - start),
                16 * g.apex.voxel[i] - 8 * (start + end),
                16 * (back - start),
                16 * (b.apex.voxel[i] - start) - 8 * (back - start),
                16 * (a.after.site.voxel[i] - end),
            ]

        xs, ys, zs = inputs(x), inputs(y), inputs(z)
        hs = [zs[i] + ((sx * xs[i] + sy * ys[i]) >> 8) for i in range(5)]
        tilt = 256 - ((sx * sx + sy * sy) >> 10)
        reach = ((-tilt if rise < 0 else tilt) * length) >> 8
        xs[4] = ((256 * g.direction[y] - sy * g.direction[z]) * reach) >> 17
        ys[4] = ((sx * g.direction[z] - 256 * g.direction[x]) * reach) >> 17

        shape, voxel = self.shapes[kind], [0, 0, 0]

        def decode_axis(turn, axis, guess, expected):
            """How far the coordinate lies from the middle of the gate."""
            middle = 8 * (g.site.voxel[axis] + a.site.voxel[axis])
            voxel[axis] = self.coordinate(turn, middle + guess, expected, kind)
            return 16 * voxel[axis] - middle

        gx, gy = apply(shape.p, xs), apply(shape.p, ys)
        dx, dy = decode_axis(0, x, gx, along), decode_axis(1, y, gy, along)
        gz = apply(shape.q, hs) - ((sx * dx + sy * dy) >> 8)
        ex, ey, ez = dx - gx, dy - gy, decode_axis(2, z, gz, off) - gz

        if shape.uses < 256 or shape.uses % 4 == 0:
            slow = min(width(shape.uses >> 4), 4)
            learn(shape.p, slow + 1, xs, ex, ys, ey)
            learn(shape.q, slow, hs, ez, [0] * 5, 0)
        shape.uses += 1
        along = (3 * along + min((abs(ex) + abs(ey)) >> 1, 2**24) + 2) >> 2
        off = (3 * off + min(abs(ez), 2**24) + 2) >> 2
        return self.make_site(tuple(voxel), along, off)

    def coordinate(self, turn, predicted, expected, shape):
        models = self.models
        predicted = clamp(predicted, 0, 16 * (2**models.depth - 1))
        nearest = (predicted + 8) >> 4
        lean = predicted - 16 * nearest
        shift = max(level(expected) - 8, 0) >> 2
        row = level(expected) - 4 * max(shift - 2, 0)
        kind = 24 + abs(lean) if level(expected) < 9 else shape
        high = 0
        while high < 16 and models.mixed(
            self.rate, ("by_level", turn, row, high), ("by_kind", turn, kind, high)
        ):
            high += 1
        if high == 16:
            high += models.number(("excess", turn))
            require(high < 2 ** (28 - shift), "a smaller step")
        step = unfold((high << shift) + models.raw(shift))
        return models.checked(nearest - step if lean < 0 else nearest + step)


class Shape:
    def __init__(self):
        self.p, self.q, self.uses = [0, -16384, 16384, -8192, 16384], [0, 0, 32768, 0, 0], 0


def apply(weights, inputs):
    return (dot(weights, inputs) + 32768) >> 16


def learn(weights, slow, first, e, second, f):
    energy = 1024 + 4 * (e * e + f * f) + dot(first, first) + dot(second, second)
    k = width(energy) + slow - 16
    for i in range(5):
        push = e * first[i] + f * second[i]
        weights[i] = clamp(weights[i] + (push >> k if k >= 0 else push << -k), -(2**17), 2**17)
