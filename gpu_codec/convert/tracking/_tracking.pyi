import numpy as np

class Workers:
    def __init__(self, threads: int) -> None: ...

class PointIndex:
    def __init__(self, points: np.ndarray, workers: Workers) -> None: ...
    def nearest(self, queries: np.ndarray, workers: Workers) -> np.ndarray: ...
    def neighbors(self, queries: np.ndarray, most: int, workers: Workers) -> np.ndarray: ...

class TriangleIndex:
    def __init__(self, vertices: np.ndarray, faces: np.ndarray, workers: Workers) -> None: ...
    def nearest(
        self, queries: np.ndarray, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

def spread_seeds(index: PointIndex, points: np.ndarray, spacing: float) -> np.ndarray: ...
def describe(
    index: PointIndex,
    points: np.ndarray,
    shades: np.ndarray,
    seeds: np.ndarray,
    radius: float,
    workers: Workers,
) -> np.ndarray: ...
def cover(
    points: np.ndarray, edges: np.ndarray, spacing: float, reach: float, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def triangulate(
    points: np.ndarray, edges: np.ndarray, widest_hole: float
) -> tuple[np.ndarray, np.ndarray]: ...
def simplify(
    points: np.ndarray, faces: np.ndarray, error: float, longest: float
) -> tuple[np.ndarray, np.ndarray]: ...
def rigid_step(
    nodes: np.ndarray,
    pulled: np.ndarray,
    shares: np.ndarray,
    points: np.ndarray,
    directions: np.ndarray,
    gaps: np.ndarray,
    ends: np.ndarray,
    arms: np.ndarray,
    weights: np.ndarray,
    damping: float,
    iterations: int,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]: ...
