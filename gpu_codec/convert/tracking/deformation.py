"""Moves a key frame's vertices onto later frames: coarse to fine, and as rigidly as possible.

Each level is a graph of nodes that turn and shift, and carry the vertices with them. The last
level's nodes are the vertices. Three kinds of pull move them: the frame's surfels pull the nearest
place on the faces, the faces are pulled to the nearest surfel, and each place seeks the shade it
had in the key frame, which is what keeps color from sliding where the shape says nothing.

The coarser graphs resist change since the last frame, so that motion is smooth. The vertices resist
change since the key frame, so that faces keep their shape however long a group lasts.
"""

from typing import NamedTuple

import numpy as np

from gpu_codec.convert.tracking import _tracking
from gpu_codec.convert.tracking.geometry import (
    SIDES,
    area_normals,
    blend,
    dot,
    length,
    turned,
    unique_edges,
    unit,
)
from gpu_codec.convert.tracking.surfels import Surfels


class Stage(NamedTuple):
    """Rounds of matching and moving, on one level."""

    level: int
    stiffness: float  # of a link, against the pulls on one node
    trust: float  # a pull from further than this, in grains, gets no stronger
    rounds: int  # at most
    probes: int  # how many surfels are enough to pull each node


_NODE_SPACINGS = (60, 20)  # grains, on the levels above the vertices
_COARSE_STAGES = (
    Stage(level=0, stiffness=1, trust=10, rounds=10, probes=30),
    Stage(level=1, stiffness=0.3, trust=4, rounds=8, probes=15),
)
_FINE_STAGE = Stage(level=1, stiffness=0.3, trust=2, rounds=3, probes=15)
_VERTEX_STAGE = Stage(level=2, stiffness=0.1, trust=1, rounds=3, probes=6)
_HOPELESS = 4  # tolerances: an error that the fine stages cannot make up for
_NODES_PER_VERTEX = 4
_LINKS_PER_NODE = 12  # near enough, on a surface
_SHADE_NOISE = 6.0  # levels; a difference of this much counts as a grain of distance does
_COASTING = 0.8  # how much of a frame's motion the next is expected to repeat
_LEAST_AGREEMENT = 0.05  # what is left of a pull between surfaces at right angles
_SETTLED = 0.03  # a stage ends once a round moves vertices less than this, in its trusts
_KEY_STIFFNESS = 0.03
_DAMPING = 0.01
_SOLVER_ITERATIONS = 30
_NO_POINTS = np.empty((0, 3), np.float32)


class Places(NamedTuple):
    """Places that are fixed on the faces."""

    faces: np.ndarray  # (N,)
    weights: np.ndarray  # (N, 3), of the face's corners


class Pulls(NamedTuple):
    """Each asks that a place move `gap` along `direction`, and has a `strength`."""

    faces: np.ndarray
    weights: np.ndarray
    directions: np.ndarray
    gaps: np.ndarray
    strengths: np.ndarray


class Graph(NamedTuple):
    centers: np.ndarray  # the vertex that each node stands on
    nodes: np.ndarray  # (V, K): those that carry each vertex
    shares: np.ndarray  # (V, K), summing to 1
    links: np.ndarray  # (L, 2), each both ways round

    @classmethod
    def over(cls, vertices: np.ndarray, edges: np.ndarray, spacing: float) -> "Graph":
        reach = 2 * spacing
        centers, nodes, distances = _tracking.cover(
            vertices, edges, spacing, reach, _NODES_PER_VERTEX + 1
        )
        # A node's share fades to nothing where the next one takes its place.
        fading = np.minimum(distances[:, -1:], reach) + 1e-3
        shares = np.maximum(1 - distances[:, :-1] / fading, 0) ** 2
        links = _both_ways(unique_edges(nodes[:, 0][edges]))
        return cls(centers, nodes[:, :-1].copy(), shares / shares.sum(1, keepdims=True), links)


class Deformation:
    """A key frame's faces, and where their `vertices` are now."""

    def __init__(
        self, vertices: np.ndarray, faces: np.ndarray, key: Surfels, workers: _tracking.Workers
    ) -> None:
        self.vertices, self.faces, self._workers = vertices, faces, workers
        self.velocity = np.zeros_like(vertices)
        edges = unique_edges(faces[:, SIDES])
        own = np.arange(len(vertices), dtype=np.int32)
        self._finest = Graph(
            own, own[:, None], np.ones((len(own), 1), np.float32), _both_ways(edges)
        )
        self._rest = self._arms(self._finest)
        for _ in range(2):  # simplification leaves faces inside of curves: center them
            pulls = self._pulls_by(key.at, key.normals, trust=1)
            self._rest, _ = self._move(self._finest, self._rest, pulls, _KEY_STIFFNESS)
        self._rest = self._arms(self._finest)
        self._graphs = [Graph.over(self.vertices, edges, each) for each in _NODE_SPACINGS]
        self._graphs.append(self._finest)
        self._marks = {
            stage: self._marks_of(key.coarser if stage in _COARSE_STAGES else key, stage)
            for stage in (*_COARSE_STAGES, _FINE_STAGE, _VERTEX_STAGE)
        }

    def inherit_velocity(self, earlier: "Deformation") -> None:
        """Go on moving as the nearest of an earlier fit's vertices did."""
        index = _tracking.PointIndex(earlier.vertices, self._workers)
        self.velocity = earlier.velocity[index.nearest(self.vertices, self._workers)]

    def follow(self, surfels: Surfels, tolerance: float) -> bool:
        """Move the vertices onto the next frame. False if it is plainly beyond the tolerance."""
        before = self.vertices
        turns = self._coast()
        for stage in _COARSE_STAGES:
            turns += self._settle(stage, surfels.coarser, self._arms(self._graphs[stage.level]))[1]
        _, gaps = self._nearest_places(surfels.coarser.at)
        if dot(gaps, gaps).mean() > (_HOPELESS * max(tolerance, 1)) ** 2:
            self.velocity = np.zeros_like(before)
            return False
        turns += self._settle(_FINE_STAGE, surfels, self._arms(self._graphs[_FINE_STAGE.level]))[1]
        rest = turned(self._rest, turns[self._finest.links[:, 0]])
        self._rest, _ = self._settle(_VERTEX_STAGE, surfels, rest)
        self.velocity = self.vertices - before
        return True

    def _settle(
        self, stage: Stage, surfels: Surfels, arms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Match and move until little changes. Returns what `_move` does, over all the rounds."""
        graph, turns = self._graphs[stage.level], np.zeros_like(self.vertices)
        some = surfels.some(stage.probes * len(graph.centers))
        points, normals = surfels.at[some], surfels.normals[some]
        for _ in range(stage.rounds):
            start = self.vertices
            found = self._pulls_by(points, normals, stage.trust), *self._pulls_to(surfels, stage)
            pulls = Pulls(*map(np.concatenate, zip(*found, strict=True)))
            arms, turn = self._move(graph, arms, pulls, stage.stiffness)
            turns += turn
            if np.quantile(length(self.vertices - start), 0.99) < _SETTLED * stage.trust:
                break
        return arms, turns

    def _coast(self) -> np.ndarray:
        """Repeat the smooth part of the last frame's motion. Returns the vertices' turns."""
        stage = _COARSE_STAGES[-1]
        graph, (places, _) = self._graphs[stage.level], self._marks[stage]
        motion = _COASTING * blend(self.velocity, self.faces[places.faces], places.weights)
        pulls = Pulls(
            places.faces.repeat(3),
            places.weights.repeat(3, axis=0),
            np.tile(np.eye(3, dtype=np.float32), (len(motion), 1)),
            motion.ravel(),
            np.ones(motion.size, np.float32),
        )
        return self._move(graph, self._arms(graph), pulls, stage.stiffness)[1]

    def _nearest_places(self, points: np.ndarray) -> tuple[Places, np.ndarray]:
        index = _tracking.TriangleIndex(self.vertices, self.faces, self._workers)
        faces, weights, feet = index.nearest(points, self._workers)
        return Places(faces, weights), points - feet

    def _marks_of(self, key: Surfels, stage: Stage) -> tuple[Places, np.ndarray]:
        """Where some of the key frame's surfels lie on the faces, and their shades."""
        some = key.some(stage.probes * len(self._graphs[stage.level].centers))
        return self._nearest_places(key.at[some])[0], key.shades[some]

    def _pulls_by(self, points: np.ndarray, normals: np.ndarray, trust: float) -> Pulls:
        """Each surfel pulls the nearest place on the faces."""
        return self._closing(*self._nearest_places(points), normals, trust)

    def _pulls_to(self, surfels: Surfels, stage: Stage) -> list[Pulls]:
        """Each mark is pulled to the nearest surfel, and to its own shade."""
        places, shades = self._marks[stage]
        points = blend(self.vertices, self.faces.take(places.faces, axis=0), places.weights)
        found, gaps = surfels.gaps(points)
        shape = self._closing(places, gaps, surfels.normals.take(found, axis=0), stage.trust)
        if not shades.any():
            return [shape]
        slopes = surfels.slopes.take(found, axis=0)
        wanted = shades - surfels.shades[found] - dot(slopes, points - surfels.at.take(found, 0))
        noise = _SHADE_NOISE + length(slopes) * surfels.spacing / 4
        strengths = shape.strengths / (1 + (wanted / noise) ** 2)
        return [shape, Pulls(*places, slopes / noise[:, None], wanted / noise, strengths)]

    def _closing(
        self, places: Places, gaps: np.ndarray, normals: np.ndarray, trust: float
    ) -> Pulls:
        """Pulls across the gaps, which are weak if long, or between surfaces that lie askew."""
        distances = length(gaps)
        directions = np.where(distances[:, None] > 0.01, unit(gaps), normals)
        own = unit(area_normals(self.vertices, self.faces)).take(places.faces, axis=0)
        agreement = np.maximum(dot(own, normals) ** 2 + 1 - dot(own, own), _LEAST_AGREEMENT)
        strengths = agreement / np.sqrt(1 + (distances / trust) ** 2)
        return Pulls(*places, directions, dot(gaps, directions), strengths)

    def _arms(self, graph: Graph) -> np.ndarray:
        first, second = self.vertices.take(graph.centers[graph.links.T], axis=0)
        return second - first

    def _move(
        self, graph: Graph, arms: np.ndarray, pulls: Pulls, stiffness: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """One step towards the pulls. Returns the turned arms, and each vertex's turn."""
        nodes, corners = self.vertices[graph.centers], self.faces.take(pulls.faces, axis=0)
        if graph is self._finest:
            pulled, shares, points = corners, pulls.weights, _NO_POINTS
        else:
            vertex = np.take_along_axis(corners, pulls.weights.argmax(axis=1)[:, None], 1)[:, 0]
            pulled, shares = graph.nodes.take(vertex, axis=0), graph.shares.take(vertex, axis=0)
            points = blend(self.vertices, corners, pulls.weights)
        roots = np.sqrt(pulls.strengths)
        per_node = max(float(pulls.strengths.sum()) / len(nodes), 1)
        turns, shifts = _tracking.rigid_step(
            nodes,
            pulled,
            shares,
            points,
            pulls.directions * roots[:, None],
            pulls.gaps * roots,
            graph.links,
            arms,
            np.full(len(arms), stiffness * per_node / _LINKS_PER_NODE, np.float32),
            _DAMPING,
            _SOLVER_ITERATIONS,
            self._workers,
        )
        offsets = self.vertices[:, None] - nodes.take(graph.nodes, axis=0)
        moves = turned(offsets, turns[graph.nodes]) - offsets + shifts[graph.nodes]
        self.vertices = self.vertices + np.einsum("vk,vkc->vc", graph.shares, moves)
        return turned(arms, turns[graph.links[:, 0]]), blend(turns, graph.nodes, graph.shares)


def _both_ways(edges: np.ndarray) -> np.ndarray:
    return np.concatenate([edges, edges[:, ::-1]])
